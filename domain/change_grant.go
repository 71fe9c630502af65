package domain

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/grantlog/grantlog/internal/cow"
	pb "github.com/grantlog/grantlog/proto/grantlog/v1"
)

// grantIdentity is what a pb.Grant and a pb.Revoke share.
type grantIdentity interface {
	GetPrincipal() string
	GetRole() string
	GetResource() string
	GetDeny() bool
	GetSource() string
}

func validateGrantIdentity(g grantIdentity) error {
	return cmp.Or(ValidatePrincipal("principal", g.GetPrincipal()), ValidateName("role", g.GetRole()),
		ValidateResource("resource", g.GetResource()), Optional(ValidateName, "source", g.GetSource()))
}

func (s *State) privilegeOfRole(name string) string {
	if s.isPrivileged(name) {
		return fmt.Sprintf("the role %q carries grantlog actions", name)
	}
	return ""
}

type putGrant struct{ *pb.Grant }

func (c putGrant) validate() error {
	if err := cmp.Or(validateGrantIdentity(c), accessConditions.validate("when", c.GetWhen())); err != nil {
		return err
	}
	if c.NotBefore != nil && c.ExpiresAt != nil && !c.ExpiresAt.AsTime().After(c.NotBefore.AsTime()) {
		return ErrInvalid.Because("EMPTY_WINDOW", "expiresAt is not after notBefore, so the grant would never hold; correct one of them")
	}
	return nil
}

func (c putGrant) resolve(x *execution) {
	c.Role, c.Resource = x.schema.RoleName(c.GetRole()), x.schema.ResourceID(c.GetResource())
	// So that checks, the views and watchers all see a key's access end with the key.
	if end := x.Key(c.GetPrincipal()).GetKey().GetExpiresAt(); end != nil && !c.GetDeny() && (c.ExpiresAt == nil || c.ExpiresAt.AsTime().After(end.AsTime())) {
		c.ExpiresAt = end
	}
	c.NotBefore, c.ExpiresAt = upToMicros(c.NotBefore), upToMicros(c.ExpiresAt)
}

// upToMicros rounds to what Postgres can store. Questions are asked at whole microseconds, so no answer changes.
func upToMicros(t *timestamppb.Timestamp) *timestamppb.Timestamp {
	if t.GetNanos()%int32(time.Microsecond) == 0 {
		return t
	}
	down := t.AsTime().Truncate(time.Microsecond)
	if up := timestamppb.New(down.Add(time.Microsecond)); up.IsValid() {
		return up
	}
	return timestamppb.New(down)
}

func (c putGrant) needs(*execution) need {
	return need{action: ActionWrite, on: []string{c.GetResource()}, names: []string{c.GetPrincipal()}}
}

func (c putGrant) privileged(x *execution) string {
	return cmp.Or(x.privilegeOfRole(c.GetRole()), x.privilegeOfRebirth(c.GetPrincipal()))
}

func (c putGrant) check(x *execution) error {
	r := x.schema.role(c.GetRole())
	switch {
	case r == nil:
		return x.schema.unknownRole(c.GetRole())
	case !x.Exists(c.GetResource()):
		return unknownResource(c.GetResource())
	case r.privileged && c.GetWhen() != "":
		return errConditionalPrivilege
	}
	if err := x.checkPrincipalName(c.GetPrincipal()); err != nil {
		return err
	}
	if x.resource(c.GetResource()) == nil {
		if err := x.checkPlace(c.GetResource(), DefaultParent(c.GetResource())); err != nil {
			return err
		}
	}
	if !c.GetDeny() {
		if err := c.checkPlacement(x, r); err != nil {
			return err
		}
		if m := x.schema.model; c.GetResource() == Root && m.rank(c.GetRole()) > 0 {
			x.addRevokes(c.GetPrincipal(), Root, func(other *role) bool { return other != r && m.rank(other.def.GetName()) > 0 })
		}
	}
	c.warnIfIdle(x, r)
	return nil
}

func (c putGrant) checkPlacement(x *execution, r *role) error {
	id, list := c.GetResource(), r.def.GetList()
	switch {
	case x.PersonalTo(id) != "":
		return refuseGrantOnPersonal(id)
	case !x.schema.mayGrant(c.GetRole(), c.GetPrincipal(), id):
		return ErrPrecondition.Because("WRONG_PLACE", "the model does not let %q be granted to %s on %s; its placements say where it can be",
			c.GetRole(), c.GetPrincipal(), id)
	case id != Root && slices.Contains(x.schema.model.def.GetExclusiveLists(), list) && inherits(x.resource(id).details().inherit, list):
		return ErrPrecondition.Because("LIST_INHERITS", "%s inherits its %s list; set inherit.%[2]s to false with putResource before granting %q", id, list, c.GetRole())
	}
	return nil
}

// warnIfIdle warns of a grant that is allowed but is unlikely to do what was meant.
func (c putGrant) warnIfIdle(x *execution, r *role) {
	if c.ExpiresAt != nil && !c.ExpiresAt.AsTime().After(x.time) {
		x.warn("the grant of %q to %s expired at %s, so it has no effect", c.GetRole(), c.GetPrincipal(), c.ExpiresAt.AsTime().Format(time.RFC3339))
	}
	if KindOf(c.GetPrincipal()) == KindKey && !x.keys.Has(cow.KeyOf(c.GetPrincipal())) {
		x.warn("no key has the principal %s; a key's principal ends in a random suffix", c.GetPrincipal())
	}
	if IsOwn(c.GetRole()) && c.GetResource() != Root && r.coverage(x.schema.action(ActionWrite), false) == NotCovered {
		x.warn("%s counts only on /, so granting it on %s lets %s do nothing", c.GetRole(), c.GetResource(), c.GetPrincipal())
	}
}

func (c putGrant) apply(d *draft) error {
	if d.schema.role(c.GetRole()) == nil {
		return d.schema.unknownRole(c.GetRole())
	}
	d.putGrant(c.Grant, d.origin)
	return nil
}

type revoke struct{ *pb.Revoke }

func (c revoke) validate() error { return validateGrantIdentity(c) }

func (c revoke) resolve(x *execution) {
	c.Role, c.Resource = x.schema.RoleName(c.GetRole()), x.schema.ResourceID(c.GetResource())
}

func (c revoke) needs(*execution) need {
	return need{action: ActionWrite, on: []string{c.GetResource()}}
}

func (c revoke) privileged(x *execution) string { return x.privilegeOfRole(c.GetRole()) }

func (c revoke) matches(g *grant) bool {
	return g.role == c.GetRole() && g.deny == c.GetDeny() && (c.GetSource() == "" || g.terms.source == c.GetSource())
}

func (c revoke) check(x *execution) error {
	if slices.ContainsFunc(slices.Collect(x.grantsOf(c.GetPrincipal(), c.GetResource()).all()), c.matches) {
		return nil
	}
	what := "grant"
	if c.GetDeny() {
		what = "deny"
	}
	return x.noEffect("%s has no %s of %q on %s%s to revoke", c.GetPrincipal(), what, c.GetRole(), c.GetResource(), fromSource(c.GetSource()))
}

func (c revoke) apply(d *draft) error {
	d.removeGrants(c.GetResource(), c.GetPrincipal(), c.matches)
	d.prune(c.GetResource())
	return nil
}
