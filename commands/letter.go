package commands

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"strings"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/grantlog/grantlog/domain"
	"github.com/grantlog/grantlog/events"
	pb "github.com/grantlog/grantlog/proto/grantlog/v1"
)

// errUnreadable marks a message that is not a command, and so can have no result.
var errUnreadable = errors.New("unreadable")

// A letter is a message of the command stream, read.
type letter struct {
	*events.Letter
	message *pb.ApplyRequest
	request *Request
	json    bool
	// unreadable, if it is set, wraps errUnreadable.
	unreadable error
}

// readLetter takes the sender from the subject alone, which NATS's permissions vouch for.
func readLetter(raw *events.Letter) *letter {
	const maxDepth = 200
	l := &letter{Letter: raw, message: new(pb.ApplyRequest)}
	tenant, service, _ := strings.Cut(raw.Sender, ".")
	caller := domain.Caller{Identity: domain.Identity{Principal: "service:" + service}}
	text := bytes.TrimPrefix(raw.Data, []byte("\ufeff"))
	var err error
	if l.json = bytes.HasPrefix(bytes.TrimSpace(text), []byte("{")); l.json {
		err = protojson.UnmarshalOptions{RecursionLimit: maxDepth}.Unmarshal(text, l.message)
	} else if err = (proto.UnmarshalOptions{RecursionLimit: maxDepth}).Unmarshal(raw.Data, l.message); err != nil || len(l.message.ProtoReflect().GetUnknown()) > 0 || len(raw.Data) == 0 {
		err = errors.New("it is neither JSON nor the protobuf of an ApplyRequest")
	}
	if err = cmp.Or(domain.ValidateTenant(tenant), domain.ValidatePrincipal("the service", caller.Principal), err); err != nil {
		l.unreadable = fmt.Errorf("%w: %.300s", errUnreadable, err.Error())
		return l
	}
	l.request = NewRequest(caller, l.message)
	l.request.Tenant, l.request.ID, l.request.final = tenant, cmp.Or(l.request.ID, raw.ID), true
	return l
}

// misaddressed refuses a request that names another tenant than its subject does.
func (l *letter) misaddressed() error {
	if named := l.message.GetTenant(); named != "" && named != l.request.Tenant {
		return domain.ErrInvalid.Because("WRONG_TENANT", "the subject is for the tenant %s, and the request for %s; make them agree", l.request.Tenant, domain.Quote(named))
	}
	return nil
}

// result returns the answer to a job, or the fault that is to be retried.
func (l *letter) result(j *job) (events.Result, error) {
	result := &pb.CommandResult{CommandId: ifValid(l.message.GetCommandId()), Sequence: l.Sequence}
	if refusal := domain.Final(j.err); refusal != nil {
		result.Outcome = &pb.CommandResult_Refused{Refused: refusal.Proto()}
	} else if j.err != nil {
		return events.Result{}, j.err
	} else {
		result.Outcome = &pb.CommandResult_Applied{Applied: j.result.Response()}
	}
	marshal := proto.Marshal
	if l.json {
		marshal = protojson.Marshal
	}
	data, err := marshal(result)
	return events.Result{To: l.Letter, Applied: j.err == nil, Data: data}, err
}
