package projections

import (
	"embed"
	"io/fs"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5"
)

//go:embed sql/*.sql
var sqlFiles embed.FS

var statements = func() map[string]string {
	texts := map[string]string{}
	paths, _ := fs.Glob(sqlFiles, "sql/*.sql")
	for _, path := range paths {
		text, _ := sqlFiles.ReadFile(path)
		texts[strings.TrimSuffix(strings.TrimPrefix(path, "sql/"), ".sql")] = string(text)
	}
	return texts
}()

// statement returns the text of sql/NAME.sql.
func statement(name string) string {
	text, ok := statements[name]
	if !ok {
		panic("no SQL file is named " + name)
	}
	return text
}

// A namedStatement has arguments written as @name. Unlike pgx.NamedArgs, it is rewritten once, not for each query.
type namedStatement struct {
	sql   string
	names []string
}

var argumentName = regexp.MustCompile(`@[a-z_]+`)

func newNamedStatement(name string) *namedStatement {
	s := new(namedStatement)
	s.sql = argumentName.ReplaceAllStringFunc(statement(name), func(match string) string {
		if !slices.Contains(s.names, match[1:]) {
			s.names = append(s.names, match[1:])
		}
		return "$" + strconv.Itoa(slices.Index(s.names, match[1:])+1)
	})
	return s
}

// queue adds the statement to b. args must have every name.
func (s *namedStatement) queue(b *pgx.Batch, args map[string]any) *pgx.QueuedQuery {
	values := make([]any, len(s.names))
	for i, name := range s.names {
		var ok bool
		if values[i], ok = args[name]; !ok {
			panic("the SQL argument @" + name + " is missing")
		}
	}
	return b.Queue(s.sql, values...)
}
