package phrase

import (
	"slices"
	"strings"

	"github.com/grantlog/grantlog/domain"
	pb "github.com/grantlog/grantlog/proto/grantlog/v1"
)

// About returns the changes that a reader who filters by a principal or a resource came for: those that name one of
// them, or all if none does.
func About(changes []*pb.Change, principal, resource string) []*pb.Change {
	named := slices.DeleteFunc(slices.Clone(changes), func(change *pb.Change) bool {
		principals, resources := domain.Mentions(change)
		// A tenant's paths may ignore case.
		return (principal == "" || !slices.Contains(principals, principal)) &&
			(resource == "" || !slices.ContainsFunc(resources, func(id string) bool { return strings.EqualFold(id, resource) }))
	})
	if len(named) == 0 {
		return changes
	}
	return named
}
