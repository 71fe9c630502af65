package importer

import (
	"maps"
	"slices"

	"github.com/grantlog/grantlog/internal/protoyaml"
	"github.com/grantlog/grantlog/internal/spreadsheet"
	"github.com/grantlog/grantlog/internal/textfile"
)

// A record is a mapping in JSON or YAML. Its keys are matched as the names of columns are. What is wrong with it goes
// to the Input.
type record struct {
	in     *Input
	at     protoyaml.Position
	fields map[string]protoyaml.Value
}

func (in *Input) record(v protoyaml.Value) record {
	r := record{in, v.Position(), map[string]protoyaml.Value{}}
	if v.IsEmpty() {
		return r
	}
	fields, err := v.Map()
	in.failed(err)
	for key, value := range fields {
		name := spreadsheet.ColumnName(key)
		if _, twice := r.fields[name]; twice {
			in.failed(r.at.Errorf("%.60q is given twice, in two spellings; keep one", name))
		} else if !value.IsEmpty() {
			r.fields[name] = value
		}
	}
	return r
}

// documents returns a file's top-level values.
func (in *Input) documents(file textfile.File) []protoyaml.Value {
	documents, err := protoyaml.Parse(file)
	if !in.failed(err) && len(documents) == 0 {
		in.failed(protoyaml.Position{File: file.Name}.Errorf("the file is empty; export it again"))
	}
	return documents
}

func (r record) has(name string) bool {
	_, ok := r.fields[name]
	return ok
}

// text returns "" for a field that is missing, or is empty.
func (r record) text(name string) string {
	if !r.has(name) {
		return ""
	}
	text, err := r.fields[name].Text()
	r.in.failed(err)
	return text
}

func (r record) list(name string) []protoyaml.Value {
	if !r.has(name) {
		return nil
	}
	items, err := r.fields[name].List()
	r.in.failed(err)
	return items
}

// eachText visits the items of a list of text.
func (r record) eachText(name string, visit func(at protoyaml.Position, text string)) {
	for _, item := range r.list(name) {
		if text, err := item.Text(); !r.in.failed(err) {
			visit(item.Position(), text)
		}
	}
}

// eachEntry visits a mapping whose keys are data, in their order.
func (r record) eachEntry(name string, visit func(key string, value protoyaml.Value)) {
	if r.has(name) {
		entries, err := r.fields[name].Map()
		r.in.failed(err)
		for _, key := range slices.Sorted(maps.Keys(entries)) {
			visit(key, entries[key])
		}
	}
}
