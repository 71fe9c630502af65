package events

import (
	"crypto/rand"
	"strings"
	"testing"

	"golang.org/x/mod/sumdb/note"
)

func TestACheckpointOpensWithPaddingButNotWithAChange(t *testing.T) {
	private, public, _ := note.GenerateKey(rand.Reader, "test")
	signer, _ := note.NewSigner(private)
	signed, _ := (&Checkpoint{Tenant: "a", Spans: []Span{{To: ChainPosition{Index: 2}}}}).Sign(signer)
	if c, err := OpenCheckpoint(strings.ReplaceAll(signed, "\n", " \r\n\t"), []string{public}); err != nil || c.Spans[0].To.Index != 2 {
		t.Errorf("got %v, %v", c, err)
	}
	if _, err := OpenCheckpoint(strings.Replace(signed, "events 2", "events 1", 1), []string{public}); err == nil {
		t.Error("a changed checkpoint was opened")
	}
}
