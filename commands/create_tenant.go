package commands

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/grantlog/grantlog/domain"
	"github.com/grantlog/grantlog/events"
	pb "github.com/grantlog/grantlog/proto/grantlog/v1"
)

// self is the caller of what grantlog writes to the system log by itself.
var self = domain.Caller{Identity: domain.Identity{Principal: "system:grantlog"}, Operator: true}

// CreateTenant writes a tenant's first event, which holds changes, and then registers the tenant in the system log.
// In that order, a registered tenant with no events can only mean that they were lost.
func (p *Processor) CreateTenant(ctx context.Context, caller domain.Caller, tenant, reason string, changes []*pb.Change) (Result, error) {
	if err := domain.ValidateTenant(tenant); err != nil {
		return Result{}, err
	}
	if !caller.Operator {
		return Result{}, domain.ErrDenied.Because("OPERATOR_ONLY", "only the operator's key creates tenants")
	}
	result, err := p.Apply(ctx, &Request{
		Command: domain.Command{Caller: caller, Reason: reason, Changes: changes, Trusted: true}, Tenant: tenant, first: true,
	})
	if err != nil && !errors.Is(err, domain.ErrExists) {
		return Result{}, err
	}
	if failed := p.RegisterTenant(ctx, tenant); failed != nil {
		return Result{}, failed
	}
	return result, err
}

// RegisterTenant enters an existing tenant in the system log, unless it is there. It finishes a CreateTenant that
// was interrupted.
func (p *Processor) RegisterTenant(ctx context.Context, tenant string) error {
	system, err := p.live.Head(domain.System)
	if err != nil || len(system.State.FirstHash(tenant)) > 0 {
		return err
	}
	head, err := p.live.Head(tenant)
	if err != nil {
		return err
	}
	return p.applyToSystem(ctx, "", &pb.Change{Kind: &pb.Change_RegisterTenant{
		RegisterTenant: &pb.RegisterTenant{Tenant: tenant, FirstHash: head.First[:]},
	}})
}

func (p *Processor) registerChain(ctx context.Context, tenant, chain string) error {
	if system, err := p.live.Head(domain.System); err != nil || slices.Contains(system.State.Chains(tenant), chain) {
		return err
	}
	return p.applyToSystem(ctx, "", &pb.Change{Kind: &pb.Change_RegisterChain{RegisterChain: &pb.RegisterChain{Tenant: tenant, Chain: chain}}})
}

func (p *Processor) applyToSystem(ctx context.Context, reason string, changes ...*pb.Change) error {
	_, err := p.submit(ctx, &Request{Command: domain.Command{Caller: self, Reason: reason, Changes: changes, Trusted: true}, Tenant: domain.System})
	if err != nil {
		return fmt.Errorf("writing to the system log: %w", err)
	}
	return nil
}

// Initialize starts the system log with the operator's key. It returns domain.ErrExists if the log has started.
func (p *Processor) Initialize(ctx context.Context, operatorSecret string) error {
	_, err := p.submit(ctx, &Request{
		Command: domain.Command{Caller: self, Reason: "first start", Changes: []*pb.Change{operatorKey(operatorSecret)}, Trusted: true},
		Tenant:  domain.System, first: true,
	})
	return err
}

// ResetOperatorKey makes secret the only operator's key, unless it is one already.
func (p *Processor) ResetOperatorKey(ctx context.Context, secret, reason string) error {
	system, err := p.live.Head(domain.System)
	if err != nil {
		return err
	}
	created := operatorKey(secret)
	changes := []*pb.Change{created}
	for _, principal := range system.State.Keys() {
		switch record := system.State.Key(principal); {
		case bytes.Equal(record.GetKey().GetSecretHash(), created.GetCreateKey().GetSecretHash()):
			return nil
		case record.GetRevoked() == nil:
			changes = append(changes, &pb.Change{Kind: &pb.Change_RevokeKey{RevokeKey: &pb.RevokeKey{Principal: principal}}})
		}
	}
	return p.applyToSystem(ctx, reason, changes...)
}

func operatorKey(secret string) *pb.Change {
	const name = "operator"
	hash := events.HashSecret(secret)
	return &pb.Change{Kind: &pb.Change_CreateKey{CreateKey: &pb.Key{Principal: keyPrincipal(name), Name: name, SecretHash: hash[:]}}}
}
