package domain

import (
	"time"

	"github.com/grantlog/grantlog/internal/cow"
)

// checkHolders refuses a command that takes the last holder from a required role.
func (x *execution) checkHolders(before *State) error {
	for _, name := range x.schema.required() {
		if !x.hasHolder(name, x.time) && before.hasHolder(name, x.time) {
			return ErrPrecondition.Because("LAST_HOLDER",
				"the role %q is required, and the command would leave it with no holder; first grant it on / to someone else, with no expiry or condition", name)
		}
	}
	return nil
}

// hasHolder reports whether some enabled principal, not a group, has a started, endless, unconditional and undenied
// grant of the role on the root, directly or through enabled groups.
func (s *State) hasHolder(roleName string, now time.Time) bool {
	search := holderSearch{State: s, role: s.schema.role(roleName), now: now, seen: map[cow.Key]bool{}}
	root := s.resources.Get(rootKey)
	for key := range s.roleUses.Get(cow.KeyOf(roleName)).onRoot.All() {
		for g := range root.grants.Get(key).all() {
			lasting := g.started(now) && g.terms.expiresAt == nil && g.terms.when == nil
			if g.role == roleName && !g.deny && lasting && search.within(key) {
				return true
			}
		}
	}
	return false
}

type holderSearch struct {
	*State
	role *role
	now  time.Time
	seen map[cow.Key]bool
}

// within reports whether a principal, or any member of a group, can be a holder.
func (h holderSearch) within(key cow.Key) bool {
	p := h.principals.Get(key)
	if h.seen[key] || p.stopped() {
		return false
	}
	switch KindOf(key.String()) {
	case KindBuiltIn:
		for other, p := range h.principals.All() {
			if isPerson(KindOf(other.String())) && !p.stopped() && h.who(Identity{Principal: other.String()}, h.now).has(key) && h.within(other) {
				return true
			}
		}
		return false
	case KindGroup:
		h.seen[key] = true
		for member := range p.members.All() {
			if h.within(member) {
				return true
			}
		}
		return false
	}
	return h.keys.Get(key).GetKey().GetExpiresAt() == nil && !h.denied(key.String())
}

// denied counts a deny that has not started, or has a condition, since either could come to apply with no command.
func (h holderSearch) denied(id string) bool {
	root := h.resources.Get(rootKey)
	for _, s := range h.who(Identity{Principal: id}, h.now).subjects {
		for g := range root.grants.Get(s.key).all() {
			if denied := h.schema.role(g.role); g.deny && !g.expired(h.now) && (denied == h.role || h.schema.deniesPartOf(denied, h.role)) {
				return true
			}
		}
	}
	return false
}
