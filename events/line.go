package events

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"

	"google.golang.org/protobuf/encoding/protojson"

	pb "github.com/grantlog/grantlog/proto/grantlog/v1"
)

// AppendLine appends a record as one line of JSON: its canonical form, with its seal as the last member. If redact is
// set, its attributes, claims and context are left out.
func AppendLine(line []byte, r Record, redact bool) []byte {
	c, s := canonical{public: line, hiding: !redact}, r.GetSeal()
	if redact {
		s = &pb.Seal{Hash: s.GetHash(), PrivateDigest: s.GetPrivateDigest()}
	}
	c.message(r)
	c.public = c.public[:len(c.public)-len("}")]
	c.key("seal")
	c.message(s)
	return append(c.public, "}\n"...)
}

// ParseLine reads a line into r. It refuses JSON that stands for the same record but would read otherwise to a person
// or a script, such as a field under its other name: what is verified must be what is read.
func ParseLine(line []byte, r Record) error {
	if err := protojson.Unmarshal(line, r); err != nil {
		return fmt.Errorf("it is not a record (%.200s)", err.Error())
	}
	written := AppendLine(make([]byte, 0, len(line)+1), r, false)
	if bytes.Equal(bytes.TrimSpace(written), bytes.TrimSpace(line)) {
		return nil
	}
	var got, want any
	if json.Unmarshal(line, &got) != nil || json.Unmarshal(written, &want) != nil || !reflect.DeepEqual(got, want) {
		return errors.New("a field is not spelled as it was written")
	}
	return nil
}
