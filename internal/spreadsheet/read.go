package spreadsheet

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode"

	"github.com/grantlog/grantlog/internal/textfile"
)

// maxTitleLines is how far down a header is looked for.
const maxTitleLines = 50

// ErrNoHeader means that no line near the top of a file is the header that was wanted.
var ErrNoHeader = errors.New("found no header")

// Table is a file's rows, without their padding. Empty rows and repeats of the header are left out.
type Table struct {
	Header Row
	Rows   []Row
}

// Row has a cell for each column.
type Row struct {
	Line  int
	Cells []string
}

// ColumnName returns the letters and digits of a header, in lower case, so that "Expires at" is "expires_at".
func ColumnName(header string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, header)
}

// Read reads the table under the first line whose column names pass isHeader. That line also tells the separator.
func Read(file textfile.File, isHeader func(names []string) bool) (Table, error) {
	rest := file.Text
	for above := 0; above < maxTitleLines && rest != ""; above++ {
		line, below, _ := strings.Cut(rest, "\n")
		for _, separator := range ",;\t|" {
			if cells, err := newReader(line, separator).Read(); err == nil && isHeader(columnNames(cells)) {
				return readRows(file.Name, newReader(rest, separator), above)
			}
		}
		rest = below
	}
	return Table{}, fmt.Errorf("%s: %w", file.Name, ErrNoHeader)
}

func columnNames(cells []string) (names []string) {
	for _, cell := range cells {
		names = append(names, ColumnName(cell))
	}
	return names
}

func newReader(text string, separator rune) *csv.Reader {
	r := csv.NewReader(strings.NewReader(unpadQuotes(text, byte(separator))))
	r.Comma, r.FieldsPerRecord = separator, -1
	return r
}

// unpadQuotes drops the spaces around quoted cells, which encoding/csv takes for a mistake.
func unpadQuotes(text string, separator byte) string {
	out, quoted := make([]byte, 0, len(text)), false
	for i := 0; i < len(text); i++ {
		if text[i] == ' ' && !quoted {
			next := len(text) - len(strings.TrimLeft(text[i:], " "))
			opens := next < len(text) && text[next] == '"' && (i == 0 || text[i-1] == separator || text[i-1] == '\n')
			closes := i > 0 && text[i-1] == '"' && (next == len(text) || text[next] == separator || text[next] == '\n')
			if !opens && !closes {
				out = append(out, text[i:next]...)
			}
			i = next - 1
			continue
		}
		out, quoted = append(out, text[i]), quoted != (text[i] == '"')
	}
	return string(out)
}

func readRows(name string, r *csv.Reader, above int) (t Table, _ error) {
	for {
		cells, err := r.Read()
		if errors.Is(err, io.EOF) {
			return t, nil
		} else if bad, ok := errors.AsType[*csv.ParseError](err); ok {
			return t, fmt.Errorf(`%s:%d: a quote is out of place; put a cell that has one in quotes, and write it there as ""`, name, above+bad.StartLine)
		}
		line, _ := r.FieldPos(0)
		for i := range cells {
			cells[i] = strings.TrimSpace(cells[i])
		}
		for len(cells) > 0 && cells[len(cells)-1] == "" {
			cells = cells[:len(cells)-1]
		}
		switch width := len(t.Header.Cells); {
		case width == 0:
			t.Header = Row{above + line, cells}
		case len(cells) > width:
			return t, fmt.Errorf("%s:%d: the row has %d cells, and the header %d; put a cell that has a %q in quotes", name, above+line, len(cells), width, r.Comma)
		case len(cells) > 0 && !slices.Equal(cells, t.Header.Cells):
			t.Rows = append(t.Rows, Row{above + line, append(cells, make([]string, width-len(cells))...)})
		}
	}
}
