package e2e

import (
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	ts "github.com/grantlog/grantlog/internal/testserver"
)

const module = "github.com/grantlog/grantlog/"

// mayReach holds the design's directions. They count through internal packages too.
var mayReach = map[string]string{
	"domain": "", "migrations": "", "proto": "", "client": "",
	"events": "domain", "commands": "domain events", "projections": "domain events migrations",
	"api": "domain events commands projections migrations presets client",
}

func TestImportsPointTheWayOfTheDesign(t *testing.T) {
	seen := 0
	for line := range strings.Lines(shell(t, ts.Checkout(""), `go list -f '{{.ImportPath}} {{join .Deps " "}}' ./...`)) {
		packages := strings.Fields(line)
		from, _, _ := strings.Cut(strings.TrimPrefix(packages[0], module), "/")
		allowed, ruled := mayReach[from]
		if !ruled || packages[0] == module+"client/grantlogtest" {
			continue
		}
		seen++
		for _, path := range packages[1:] {
			inside, ours := strings.CutPrefix(path, module)
			if to, _, _ := strings.Cut(inside, "/"); ours && !slices.Contains(strings.Fields(allowed+" proto internal "+from), to) {
				t.Errorf("%s reaches %s", packages[0], path)
			}
		}
	}
	if seen < len(mayReach) {
		t.Errorf("found %d of the packages", seen)
	}
}

func TestTheDomainHasNoIOClockOrRandomness(t *testing.T) {
	impure := regexp.MustCompile(`(?m)^(os|io/fs|log|net|net/http|syscall|crypto/rand|math/rand.*|database/.*|github.com/(nats-io|jackc).*)$|time\.(Now|Since|Until)\(`)
	same(t, "the domain uses", impure.FindAllString(shell(t, ts.Checkout("domain"), `go list -f '{{join .Imports "\n"}}'; cat $(go list -f '{{join .GoFiles " "}}')`), -1), nil)
}

func TestTheArchitectureNamesEveryFolder(t *testing.T) {
	page := string(get(os.ReadFile(ts.Checkout("docs/architecture.md")))(t))
	for _, folder := range strings.Fields(shell(t, ts.Checkout(""), `git ls-files | grep -Eo '^(internal/)?[a-z][^/]*/' | sort -u`)) {
		if name := strings.TrimSuffix(strings.TrimPrefix(folder, "internal/"), "/"); !strings.Contains(page, "`"+name) {
			t.Errorf("%s is missing", folder)
		}
	}
}
