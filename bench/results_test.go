package main

import (
	"context"
	"strings"
	"testing"
)

func TestRatiosAreOfMediansAgainstTheBetterPeer(t *testing.T) {
	rate, latency, all := workload{name: "rate", perCall: 1}, workload{name: "latency"}, results{}
	for i, figures := range [][]float64{{8, 1, 900}, {2}, {4}, {16}} {
		for _, figure := range figures {
			all.add(rate, contenders[i], figure)
			all.add(latency, contenders[i], figure)
		}
	}
	const want = "| rate | 8 | 2 | 4 | 16 |  | 2.0× | 0.5× |\n| latency | 8 | 2 | 4 | 16 |  | 0.2× | 2.0× |\n"
	if got := all.table(contenders[:5], []workload{rate, latency}); !strings.HasSuffix(got, want) {
		t.Errorf("got\n%s", got)
	}
}

func TestAListWithAnIdTooManyOrTooFewIsWrong(t *testing.T) {
	for answer, right := range map[string]bool{"b a b": true, "a": false, "a b c": false, "": false} {
		list := func(context.Context, string) ([]string, error) { return strings.Fields(answer), nil }
		if err := sameList(t.Context(), list, "id", map[string][]string{"id": {"a", "b"}}); (err == nil) != right {
			t.Errorf("%q: got %v", answer, err)
		}
	}
}
