package projections

import (
	"slices"
	"sort"
	"strings"

	"github.com/grantlog/grantlog/domain"
)

const (
	// minCandidates is the fewest that a list reads at a time.
	minCandidates = 64
	// maxCandidatesPerPage bounds one page's work. A page that reaches it is short, and has a next one.
	maxCandidatesPerPage = 200_000
	maxWithheld          = 100
)

// Page asks for Size entries after a cursor, which is nil for the first page.
type Page struct {
	After []string
	Size  int
}

// cursor returns After with n parts. For the first page they are empty, which sorts before every entry.
func (p Page) cursor(n int) []string {
	return append(slices.Clone(p.After), make([]string, n)...)[:n]
}

// cut trims entries, of which one more than Size was asked for, and returns the cursor of the next page or nil.
func cut[E any](entries []E, p Page, cursorOf func(E) []string) ([]E, []string) {
	if len(entries) <= p.Size {
		return entries, nil
	}
	return entries[:p.Size], cursorOf(entries[p.Size-1])
}

// A span is the ids strictly between two strings.
type span struct{ after, before string }

// first returns the first count of sorted ids that lie in the span.
func (in span) first(count int, ids []string) []string {
	ids = ids[sort.Search(len(ids), func(i int) bool { return ids[i] > in.after }):]
	return ids[:min(count, sort.SearchStrings(ids, in.before))]
}

var allIDs = span{"", strings.Repeat("\U0010FFFF", domain.MaxNameBytes/4+1)}

func kindSpan(kind string) span {
	if kind == "" {
		return allIDs
	}
	return span{kind + ":", kind + ";"}
}

// typeSpans returns, in order, the spans in which resources of a type lie.
func typeSpans(schema *domain.Schema, typ string) []span {
	spans := []span{kindSpan(typ)}
	if _, paths := schema.Declares(typ); paths {
		spans = append(spans, span{"/", "0"})
	}
	slices.SortFunc(spans, func(a, b span) int { return strings.Compare(a.after, b.after) })
	return spans
}

// fill makes a page from entries that may be filtered out. fetch returns the first count entries of a span in order,
// with a test that says whether to keep each.
func fill[E any](p Page, spans []span, idOf func(E) string, fetch func(in span, count int) ([]E, func(E) bool, error)) (kept []E, next []string, err error) {
	after, seen := p.cursor(1)[0], 0
	for _, in := range spans {
		for count := max(p.Size+1, minCandidates); after < in.before; count = min(2*count, maxCandidatesPerPage/10) {
			if seen >= maxCandidatesPerPage {
				return kept, []string{after}, nil
			}
			entries, keep, err := fetch(span{max(in.after, after), in.before}, count)
			if err != nil {
				return nil, nil, err
			}
			for _, e := range entries {
				if keep(e) {
					if len(kept) == p.Size {
						return kept, []string{after}, nil
					}
					kept = append(kept, e)
				}
				after = idOf(e)
			}
			if seen += len(entries); len(entries) < count {
				break
			}
		}
	}
	return kept, nil, nil
}
