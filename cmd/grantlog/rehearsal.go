package main

import (
	"fmt"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/grantlog/grantlog/domain"
	"github.com/grantlog/grantlog/internal/protoyaml"
	pb "github.com/grantlog/grantlog/proto/grantlog/v1"
)

// rehearsal lets the dry run of a command see the file's earlier commands, which were not applied, by sending their
// changes again before its own.
type rehearsal struct {
	last     protoyaml.Command
	warnings []string
}

// after returns command with the changes of the earlier ones before its own.
func (r *rehearsal) after(command protoyaml.Command, warn func(...string)) protoyaml.Command {
	earlier := r.last
	command.Request = proto.CloneOf(command.Request)
	switch {
	case earlier.Request == nil:
	case earlier.Request.OnBehalfOf != command.Request.OnBehalfOf || len(earlier.Changes)+len(command.Changes) > domain.MaxChanges:
		warn(fmt.Sprintf("%s: this command is tried without those before it, "+
			"which have another actor or too many changes to be tried with it", command.Position))
	default:
		command.Request.Changes = slices.Concat(earlier.Request.Changes, command.Request.Changes)
		command.Changes = slices.Concat(earlier.Changes, command.Changes)
		// The id belongs to the command's own changes, and the revision to a tenant that has the earlier ones.
		command.Request.CommandId, command.Request.ExpectedRevision = "", nil
	}
	r.last = command
	return command
}

func (r *rehearsal) dropRepeatedWarnings(response *pb.ApplyResponse) {
	response.Warnings = slices.DeleteFunc(response.Warnings, func(w string) bool { return slices.Contains(r.warnings, w) })
	r.warnings = append(r.warnings, response.Warnings...)
}
