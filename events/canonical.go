package events

import (
	"encoding/base64"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
	"unicode/utf16"

	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/known/structpb"
	"google.golang.org/protobuf/types/known/timestamppb"
)

// A canonical writes a record's protobuf JSON form as RFC 8785 prescribes, without its seal. Private members are
// written as {} there, and in full to private. docs/storage.md defines the format; it can never change.
type canonical struct {
	public []byte
	// private holds the values of the private members, in order, each followed by a comma.
	private []byte
	// secret means that some private member is not empty.
	secret bool
	// hiding is set while a private member is being written.
	hiding bool
	// unknown means that the record has a field which this release cannot put in the hash.
	unknown bool
}

func (c *canonical) reset() { *c = canonical{public: c.public[:0], private: c.private[:0]} }

func isPrivate(name string) bool {
	switch name {
	case "attributes", "claims", "context", "resourceAttributes", "actionAttributes":
		return true
	}
	return false
}

// key starts a member of the object that is being written.
func (c *canonical) key(name string) {
	if c.public[len(c.public)-1] != '{' {
		c.public = append(c.public, ',')
	}
	c.text(name)
	c.public = append(c.public, ':')
}

// member writes a member whose value comes from write.
func (c *canonical) member(name string, write func()) {
	c.key(name)
	if c.hiding || !isPrivate(name) {
		write()
		return
	}
	start := len(c.public)
	c.hiding = true
	write()
	c.hiding = false
	switch value := c.public[start:]; value[0] {
	case '{':
		c.secret = c.secret || len(value) > len("{}")
		c.private = append(append(c.private, value...), ',')
		c.public = append(c.public[:start], "{}"...)
	case '[':
		// Only an object is private, but an array may hold some.
		c.public = c.public[:start]
		write()
	}
}

var sortedFields sync.Map // protoreflect.MessageDescriptor to []protoreflect.FieldDescriptor

func fieldsOf(d protoreflect.MessageDescriptor) []protoreflect.FieldDescriptor {
	if fields, ok := sortedFields.Load(d); ok {
		return fields.([]protoreflect.FieldDescriptor)
	}
	var fields []protoreflect.FieldDescriptor
	for i := range d.Fields().Len() {
		if f := d.Fields().Get(i); f.Name() != "seal" {
			fields = append(fields, f)
		}
	}
	slices.SortFunc(fields, func(a, b protoreflect.FieldDescriptor) int { return strings.Compare(a.JSONName(), b.JSONName()) })
	sortedFields.Store(d, fields)
	return fields
}

func (c *canonical) record(r Record) { c.message(r.ProtoReflect()) }

func (c *canonical) message(m protoreflect.Message) {
	c.unknown = c.unknown || len(m.GetUnknown()) > 0
	switch v := m.Interface().(type) {
	case *timestamppb.Timestamp:
		c.timestamp(v.AsTime())
	case *structpb.Struct:
		writeObject(c, v.GetFields(), c.jsonValue)
	case *structpb.Value:
		c.jsonValue(v)
	default:
		c.public = append(c.public, '{')
		for _, f := range fieldsOf(m.Descriptor()) {
			if m.Has(f) {
				c.member(f.JSONName(), func() { c.field(f, m.Get(f)) })
			}
		}
		c.public = append(c.public, '}')
	}
}

func (c *canonical) field(f protoreflect.FieldDescriptor, v protoreflect.Value) {
	switch {
	case f.IsMap():
		entries := map[string]protoreflect.Value{}
		v.Map().Range(func(k protoreflect.MapKey, v protoreflect.Value) bool {
			entries[k.String()] = v
			return true
		})
		writeObject(c, entries, func(v protoreflect.Value) { c.scalar(f.MapValue(), v) })
	case f.IsList():
		c.array(v.List().Len(), func(i int) { c.scalar(f, v.List().Get(i)) })
	default:
		c.scalar(f, v)
	}
}

func (c *canonical) scalar(f protoreflect.FieldDescriptor, v protoreflect.Value) {
	switch f.Kind() {
	case protoreflect.MessageKind:
		c.message(v.Message())
	case protoreflect.StringKind:
		c.text(v.String())
	case protoreflect.BoolKind:
		c.public = strconv.AppendBool(c.public, v.Bool())
	case protoreflect.BytesKind:
		c.text(base64.StdEncoding.EncodeToString(v.Bytes()))
	case protoreflect.Int32Kind:
		c.public = strconv.AppendInt(c.public, v.Int(), 10)
	case protoreflect.Int64Kind:
		c.int64(v.Int())
	case protoreflect.EnumKind:
		if value := f.Enum().Values().ByNumber(v.Enum()); value != nil {
			c.text(string(value.Name()))
		} else {
			c.public = strconv.AppendInt(c.public, int64(v.Enum()), 10)
		}
	default:
		panic(fmt.Sprintf("%s has the kind %s, which has no canonical form", f.FullName(), f.Kind()))
	}
}

func (c *canonical) int64(n int64) {
	c.public = append(strconv.AppendInt(append(c.public, '"'), n, 10), '"')
}

func (c *canonical) jsonValue(v *structpb.Value) {
	c.unknown = c.unknown || len(v.ProtoReflect().GetUnknown()) > 0
	switch k := v.GetKind().(type) {
	case *structpb.Value_BoolValue:
		c.public = strconv.AppendBool(c.public, k.BoolValue)
	case *structpb.Value_NumberValue:
		c.number(k.NumberValue)
	case *structpb.Value_StringValue:
		c.text(k.StringValue)
	case *structpb.Value_StructValue:
		c.message(k.StructValue.ProtoReflect())
	case *structpb.Value_ListValue:
		c.array(len(k.ListValue.GetValues()), func(i int) { c.jsonValue(k.ListValue.GetValues()[i]) })
	default:
		c.public = append(c.public, "null"...)
	}
}

func (c *canonical) array(n int, write func(i int)) {
	c.public = append(c.public, '[')
	for i := range n {
		if i > 0 {
			c.public = append(c.public, ',')
		}
		write(i)
	}
	c.public = append(c.public, ']')
}

// writeObject orders members by UTF-16 code units.
func writeObject[V any](c *canonical, members map[string]V, write func(V)) {
	c.public = append(c.public, '{')
	for _, name := range slices.SortedFunc(maps.Keys(members), func(a, b string) int {
		return slices.Compare(utf16.Encode([]rune(a)), utf16.Encode([]rune(b)))
	}) {
		c.member(name, func() { write(members[name]) })
	}
	c.public = append(c.public, '}')
}

// number writes f as ECMAScript does.
func (c *canonical) number(f float64) {
	switch abs := math.Abs(f); {
	case f == 0:
		c.public = append(c.public, '0')
	case abs >= 1e-6 && abs < 1e21:
		c.public = strconv.AppendFloat(c.public, f, 'f', -1, 64)
	default:
		c.public = append(c.public, strings.Replace(strconv.FormatFloat(f, 'e', -1, 64), "e-0", "e-", 1)...)
	}
}

// timestamp writes t as protobuf's JSON does: in UTC, with 0, 3, 6 or 9 digits of fraction.
func (c *canonical) timestamp(t time.Time) {
	c.public = t.Truncate(time.Second).UTC().AppendFormat(append(c.public, '"'), time.RFC3339)
	if nanos := t.Nanosecond(); nanos != 0 {
		unit := int(time.Second)
		for nanos%1000 == 0 {
			nanos, unit = nanos/1000, unit/1000
		}
		// Adding unit pads the fraction with zeros, behind a leading 1 that then becomes the point.
		point := len(c.public) - len("Z")
		c.public = append(strconv.AppendInt(c.public[:point], int64(unit+nanos), 10), 'Z')
		c.public[point] = '.'
	}
	c.public = append(c.public, '"')
}

func (c *canonical) text(s string) {
	c.public = append(c.public, '"')
	out, start := c.public, 0
	for i := range len(s) {
		b := s[i]
		if b >= ' ' && b != '"' && b != '\\' {
			continue
		}
		out, start = append(out, s[start:i]...), i+1
		if short := strings.IndexByte("\"\\\b\f\n\r\t", b); short >= 0 {
			out = append(out, '\\', `"\bfnrt`[short])
		} else {
			out = fmt.Appendf(out, `\u%04x`, b)
		}
	}
	c.public = append(append(out, s[start:]...), '"')
}
