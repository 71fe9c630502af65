package domain

import (
	"github.com/grantlog/grantlog/internal/cow"
	pb "github.com/grantlog/grantlog/proto/grantlog/v1"
)

// systemChange holds what the changes of the system log share: grantlog makes them itself.
type systemChange struct{}

func (systemChange) validate() error              { return nil }
func (systemChange) resolve(*execution)           {}
func (systemChange) needs(*execution) need        { return needAdmin }
func (systemChange) privileged(*execution) string { return "" }
func (systemChange) check(*execution) error       { return nil }

type registerTenant struct {
	systemChange
	*pb.RegisterTenant
}

func (c registerTenant) apply(d *draft) error {
	d.tenants.Put(d.owner, cow.KeyOf(c.GetTenant()), string(c.GetFirstHash()))
	return nil
}

type registerChain struct {
	systemChange
	*pb.RegisterChain
}

func (c registerChain) apply(d *draft) error {
	key := cow.KeyOf(c.GetTenant())
	chains := d.chains.Get(key)
	chains.Add(d.owner, cow.KeyOf(c.GetChain()))
	d.chains.Put(d.owner, key, chains)
	return nil
}

// Tenants returns the tenants that the system's state has registered, sorted.
func (s *State) Tenants() []string { return s.tenants.Names() }

// FirstHash returns the hash of a tenant's first event as the system's state registered it, or nothing.
func (s *State) FirstHash(tenant string) []byte { return []byte(s.tenants.Get(cow.KeyOf(tenant))) }

// Chains returns the decision chains that the system's state has registered for a tenant, sorted.
func (s *State) Chains(tenant string) []string { return s.chains.Get(cow.KeyOf(tenant)).Names() }
