package protoyaml

import (
	"errors"

	"connectrpc.com/connect"

	"github.com/grantlog/grantlog/internal/textfile"
	pb "github.com/grantlog/grantlog/proto/grantlog/v1"
)

// Command is a command that remembers where it was written.
type Command struct {
	Request  *pb.ApplyRequest
	Position Position
	// Changes has the position of each of the request's changes.
	Changes []Position
}

// Commands reads a file with a command in each document. It returns none unless all are well formed.
func Commands(file textfile.File) ([]Command, error) {
	documents, err := Parse(file)
	if err != nil {
		return nil, err
	}
	if len(documents) == 0 {
		return nil, Position{File: file.Name}.Errorf("there is no command in it; " +
			`write a list of changes, such as "- grant: {principal: user:ada, role: viewer, resource: /}"`)
	}
	commands := make([]Command, len(documents))
	errs := make([]error, len(documents))
	for i, document := range documents {
		commands[i], errs[i] = document.Command()
	}
	if err := errors.Join(errs...); err != nil {
		return nil, err
	}
	return commands, nil
}

// Command reads an ApplyRequest, or a bare list of changes.
func (v Value) Command() (Command, error) {
	command := Command{Request: &pb.ApplyRequest{}, Position: v.Position()}
	items, err := v.decodeRequest(command.Request)
	if err != nil {
		return Command{}, err
	}
	if len(items) == 0 {
		return Command{}, v.Errorf("the command has no changes; list them under changes, or remove it")
	}
	for i, item := range items {
		if command.Request.Changes[i].GetKind() == nil {
			return Command{}, item.Errorf("the change is empty; give one, such as grant or putRole")
		}
		command.Changes = append(command.Changes, item.Position())
	}
	return command, nil
}

// decodeRequest returns the values that the request's changes came from.
func (v Value) decodeRequest(request *pb.ApplyRequest) ([]Value, error) {
	message := request.ProtoReflect()
	changes := message.Descriptor().Fields().ByName("changes")
	if v.IsList() {
		if err := v.decodeField(message, changes); err != nil {
			return nil, err
		}
		return v.List()
	}
	if !v.IsMapping() {
		return nil, v.mismatch("a list of changes, or a mapping with changes")
	}
	if err := v.Decode(request); err != nil {
		return nil, err
	}
	entries, err := v.entries()
	for _, e := range entries {
		if e.value.name == changes.JSONName() && e.value.IsList() {
			return e.value.List()
		}
	}
	return nil, err
}

// Locate returns the position of the change that the server's refusal is about, or else that of the command.
func (c Command) Locate(refusal error) Position {
	if connectErr, ok := errors.AsType[*connect.Error](refusal); ok {
		for _, detail := range connectErr.Details() {
			value, _ := detail.Value() // A detail of an unknown type is not ours.
			if d, ok := value.(*pb.ErrorDetail); ok && d.Index != nil && *d.Index >= 0 && int(*d.Index) < len(c.Changes) {
				return c.Changes[*d.Index]
			}
		}
	}
	return c.Position
}
