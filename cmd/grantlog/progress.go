package main

import (
	"fmt"
	"os"
	"time"

	"golang.org/x/term"
)

// progress returns a function that keeps one line of a terminal up to date, and one that clears it. Elsewhere they do
// nothing.
func (c *cli) progress(what string) (update func(done, total int64), end func()) {
	if f, ok := c.stderr.(*os.File); !ok || !term.IsTerminal(int(f.Fd())) {
		return func(int64, int64) {}, func() {}
	}
	const clearLine = "\r\x1b[K"
	var shown time.Time
	return func(done, total int64) {
		if time.Since(shown) >= 100*time.Millisecond {
			shown = time.Now()
			c.notes.write(fmt.Sprintf("%s%s: %d of %d (%d%%)", clearLine, what, done, total, 100*done/max(total, 1)))
		}
	}, func() { c.notes.write(clearLine) }
}
