package importer

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/grantlog/grantlog/domain"
	"github.com/grantlog/grantlog/internal/protoyaml"
	"github.com/grantlog/grantlog/internal/spreadsheet"
	"github.com/grantlog/grantlog/internal/textfile"
	"github.com/grantlog/grantlog/internal/when"
	pb "github.com/grantlog/grantlog/proto/grantlog/v1"
)

// CSVOptions adjust CSV.
type CSVOptions struct {
	// Ignore are columns to pass over. Any other that is not known is a mistake, since it may be a misspelt expiry.
	Ignore []string
	// CreateResources registers the granted resources that do not exist.
	CreateResources bool
}

// csvColumns gives each column's names. The column "" is for people only.
var csvColumns = map[string][]string{
	"principal": {"principal", "principalid", "subject"},
	"user":      {"user", "userid", "username"},
	"group":     {"group", "groupid", "groupname", "team"},
	"member":    {"member", "memberid"},
	"role":      {"role", "rolename"},
	"resource":  {"resource", "resourceid", "scope"},
	"deny":      {"deny", "effect"},
	"this only": {"thisonly"},
	"starts":    {"notbefore", "starts", "start", "startdate", "validfrom"},
	"expires":   {"expires", "expiresat", "expiry", "expirydate", "enddate", "validuntil"},
	"when":      {"when", "condition"},
	"":          {"note", "notes", "remark", "remarks", "comment", "comments", "description", "reason", "ticket", "name", "displayname"},
}

func columnOf(name string) (column string, known bool) {
	for column, names := range csvColumns {
		if slices.Contains(names, name) {
			return column, true
		}
	}
	return "", false
}

// CSV reads tables of grants, and tables of memberships.
func CSV(in *Input, files []textfile.File, options CSVOptions) {
	for _, file := range files {
		table, err := spreadsheet.Read(file, func(names []string) bool {
			has := func(column string) bool {
				return slices.ContainsFunc(names, func(name string) bool { return slices.Contains(csvColumns[column], name) })
			}
			return (has("role") && (has("resource") || has("principal") || has("user"))) || (has("group") && (has("member") || has("user") || has("principal")))
		})
		if errors.Is(err, spreadsheet.ErrNoHeader) {
			err = fmt.Errorf("%w; grants need the columns principal, role and resource, and memberships group and member", err)
		}
		if !in.failed(err) {
			in.readTable(file.Name, table, options)
		}
	}
}

func (in *Input) readTable(file string, table spreadsheet.Table, options CSVOptions) {
	at, places, before := protoyaml.Position{File: file, Line: table.Header.Line}, map[string]int{}, len(in.mistakes)
	for i, header := range table.Header.Cells {
		name := spreadsheet.ColumnName(header)
		column, known := columnOf(name)
		_, twice := places[column]
		switch {
		case slices.ContainsFunc(options.Ignore, func(ignored string) bool { return spreadsheet.ColumnName(ignored) == name }), known && column == "":
		case !known && name == "" && !slices.ContainsFunc(table.Rows, func(r spreadsheet.Row) bool { return r.Cells[i] != "" }):
		case !known || twice:
			in.failed(at.Errorf("column %d, %.60q, is unknown or a repeat; correct it, or give it to --ignore-column", i+1, header))
		default:
			places[column] = i
		}
	}
	_, isGrants := places["role"]
	for _, column := range []string{"resource", "deny", "this only", "starts", "expires", "when"} {
		if _, has := places[column]; has && !isGrants {
			in.failed(at.Errorf("a membership has no %s; add the column role to make these grants, or remove the column", column))
		} else if !has && isGrants && column == "resource" {
			in.failed(at.Errorf("grants need the column resource; / stands for everything"))
		}
	}
	if len(in.mistakes) > before {
		return
	}
	in.speaksOfGrants, in.speaksOfMembers = in.speaksOfGrants || isGrants, in.speaksOfMembers || !isGrants
	for _, cells := range table.Rows {
		if r := (row{in, protoyaml.Position{File: file, Line: cells.Line}, places, cells.Cells}); isGrants {
			r.addGrant(options)
		} else if member := r.oneOf("member", "user", "principal"); member != "" {
			in.addMember(r.at, r.id("group"), member)
		}
	}
}

// A row is one of a table whose columns are known.
type row struct {
	in     *Input
	at     protoyaml.Position
	places map[string]int
	cells  []string
}

// mangled matches what a spreadsheet leaves of a long number, or of a formula that failed.
var mangled = regexp.MustCompile(`^(\d[.,]\d+E\+\d+|#[A-Z/0]+[!?]?|#+|=.*)$`)

func (r row) text(column string) string {
	i, ok := r.places[column]
	if !ok {
		return ""
	}
	if mangled.MatchString(r.cells[i]) {
		r.in.failed(r.at.Errorf("%s is %.60q, which a spreadsheet put in place of the real value; give the column the format Text, and enter it again", column, r.cells[i]))
	}
	return r.cells[i]
}

// id returns a principal. In a column named for its kind, the kind may be left out.
func (r row) id(column string) string {
	id := r.text(column)
	if (column != domain.KindUser && column != domain.KindGroup) || id == "" || strings.HasPrefix(id, column+":") {
		return id
	}
	if strings.Contains(id, ":") {
		r.in.failed(r.at.Errorf("%s %.60q may be of another kind; write %s: before it, or use the column principal or member", column, id, column))
	}
	return column + ":" + id
}

// oneOf returns the principal in the one of some columns that is filled, or else "".
func (r row) oneOf(columns ...string) string {
	ids := slices.DeleteFunc(each(columns, r.id), func(id string) bool { return id == "" })
	if len(ids) != 1 {
		r.in.failed(r.at.Errorf("the row names %d principals; fill exactly one of the columns %s", len(ids), strings.Join(columns, ", ")))
		return ""
	}
	return ids[0]
}

// Excel saves a tick box in its own language.
var (
	yes = []string{"true", "yes", "y", "1", "x", "wahr", "vrai", "verdadero", "vero", "waar"}
	no  = []string{"", "false", "no", "n", "0", "falsch", "faux", "falso", "onwaar"}
)

func (r row) flag(column string) bool {
	word := strings.ToLower(r.text(column))
	if column == "deny" {
		word = cmp.Or(map[string]string{"deny": "yes", "allow": "no"}[word], word)
	}
	if !slices.Contains(yes, word) && !slices.Contains(no, word) {
		r.in.failed(r.at.Errorf("%s is %.60q; write yes or no", column, word))
	}
	return slices.Contains(yes, word)
}

func (in *Input) time(at protoyaml.Position, name, text string) *timestamppb.Timestamp {
	if text == "" {
		return nil
	}
	t, err := when.Absolute(text, time.UTC)
	if err != nil {
		in.failed(at.Errorf("%s: %w", name, err))
		return nil
	}
	// The server rounds up to microseconds, and a second run must find what the first one stored.
	return timestamppb.New(t.Add(time.Microsecond - 1).Truncate(time.Microsecond))
}

func (r row) addGrant(options CSVOptions) {
	g := &pb.Grant{
		Principal: r.oneOf("principal", "user", "group", "member"), Role: r.text("role"), Resource: r.text("resource"), When: r.text("when"),
		Deny: r.flag("deny"), ThisOnly: r.flag("this only"),
		NotBefore: r.in.time(r.at, "not before", r.text("starts")), ExpiresAt: r.in.time(r.at, "expires", r.text("expires")),
	}
	if g.Principal == "" {
		return
	}
	r.in.addGrant(r.at, g)
	if kind := domain.KindOf(g.Resource); options.CreateResources && kind != "" && kind != domain.KindUser && kind != domain.KindGroup {
		r.in.resources = append(r.in.resources, Item{&pb.Change{Kind: &pb.Change_PutResource{PutResource: &pb.PutResource{Id: g.Resource}}}, r.at})
	}
}
