package domain

import (
	"fmt"
	"time"

	"github.com/grantlog/grantlog/internal/cow"
	pb "github.com/grantlog/grantlog/proto/grantlog/v1"
)

// Facts builds a State from stored records instead of events.
//
// Decide gives the right answer from a State that holds only the principal and all its groups, the resource and all
// its ancestors, and the grants between the two. If the resource is a principal, it needs that one's groups and
// their grants on the root too. Add principals, then members, then resources, then grants.
type Facts struct {
	d       *draft
	origins map[int64]*origin
}

// NewFacts starts a State at a revision and its time.
func NewFacts(schema *Schema, revision int64, at time.Time) *Facts {
	d := empty.draft()
	d.schema, d.revision, d.time = schema, revision, at
	return &Facts{d, map[int64]*origin{}}
}

func (f *Facts) origin(o *pb.Origin) *origin {
	if f.origins[o.GetRevision()] == nil {
		f.origins[o.GetRevision()] = originOf(o)
	}
	return f.origins[o.GetRevision()]
}

// AddPrincipal adds a known or deleted principal.
func (f *Facts) AddPrincipal(stored *pb.Principal) {
	p := f.d.editPrincipal(stored.GetId())
	p.principalFlags = principalFlags{stored.GetExternal(), stored.GetDisabled(), stored.GetDeleted(), stored.GetRegistered()}
	p.attributes = stored.GetAttributes()
}

// AddMember adds a membership.
func (f *Facts) AddMember(m *pb.MemberRecord) {
	f.d.addMember(m.GetMembership(), f.origin(m.GetOrigin()))
}

// AddResource adds a node of the tree. Its ancestors must be added too, before or after it.
func (f *Facts) AddResource(stored *pb.Resource) {
	r := f.d.copyResource(stored.GetId())
	r.registered, r.personal, r.public, r.hidden = stored.GetRegistered(), stored.GetPersonal(), stored.GetPublic(), stored.GetHidden()
	r.granted = stored.GetListed() && !stored.GetRegistered()
	if len(stored.GetInherit()) > 0 || stored.GetAttributes() != nil {
		detail := r.editDetail()
		detail.inherit, detail.attributes = stored.GetInherit(), stored.GetAttributes()
	}
	f.d.setCreator(r, stored.GetCreator())
	if stored.GetId() != Root {
		parent := f.d.copyResource(stored.GetParent())
		r.parent = cow.KeyOf(parent.id)
		parent.children.Add(f.d.owner, cow.KeyOf(r.id))
	}
	for _, to := range stored.GetReferences() {
		f.d.addReference(stored.GetId(), to)
	}
}

// AddGrant adds a grant.
func (f *Facts) AddGrant(g *pb.GrantRecord) error {
	if f.d.schema.role(g.GetGrant().GetRole()) == nil {
		return fmt.Errorf("a stored grant names the unknown role %q", g.GetGrant().GetRole())
	}
	f.d.putGrant(g.GetGrant(), f.origin(g.GetOrigin()))
	return nil
}

// State returns what was added. f must not be used afterwards.
func (f *Facts) State() *State { return f.d.State }
