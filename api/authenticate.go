package api

import (
	"context"
	"net/http"
	"strings"
	"time"

	"connectrpc.com/connect"

	"github.com/grantlog/grantlog/domain"
	"github.com/grantlog/grantlog/events"
	"github.com/grantlog/grantlog/projections"
)

// A credential is what a request proved, before its tenant is known.
type credential struct {
	key projections.KeyRef
}

type credentialKey struct{}

// gate refuses a request without a working credential, before its body is read.
func (s *Server) gate(ctx context.Context, _ connect.Spec, _ connect.Peer, header http.Header) (context.Context, error) {
	c, err := s.authenticate(ctx, header.Get("Authorization"))
	if err != nil {
		return nil, s.connectError(err)
	}
	return context.WithValue(ctx, credentialKey{}, c), nil
}

func credentialOf(ctx context.Context) *credential { return ctx.Value(credentialKey{}).(*credential) }

func (s *Server) authenticate(ctx context.Context, authorization string) (*credential, error) {
	scheme, secret, _ := strings.Cut(authorization, " ")
	if secret = strings.TrimSpace(secret); secret == "" || !strings.EqualFold(scheme, "Bearer") {
		return nil, domain.ErrUnauthenticated.Because("NO_CREDENTIAL", "the request has no key; send the header Authorization: Bearer KEY")
	}
	if err := s.Live.Current(ctx); err != nil {
		return nil, err
	}
	key, found := s.Live.FindKey(secret)
	if !found {
		// Another node may have only just made it.
		if err := s.Live.Confirm(ctx); err != nil {
			return nil, err
		}
		if key, found = s.Live.FindKey(secret); !found {
			return nil, domain.ErrUnauthenticated.Because("UNKNOWN_KEY", "the key is not known; check that it is whole, and for this server")
		}
	}
	c := &credential{key: key}
	return c, s.stillValid(c)
}

func (s *Server) stillValid(c *credential) error {
	home, err := s.Live.Head(c.key.Tenant)
	if err != nil {
		return err
	}
	return home.State.CheckKey(c.key.Principal, time.Now())
}

func (c *credential) caller() domain.Caller {
	return domain.Caller{Identity: domain.Identity{Principal: c.key.Principal}, Operator: c.key.Tenant == domain.System}
}

// enter returns the request's caller, and the head of a tenant in which that caller may have rights. It tells
// another tenant's key nothing, not even whether the tenant exists.
func (s *Server) enter(ctx context.Context, tenant string) (domain.Caller, events.Head, error) {
	c := credentialOf(ctx)
	caller := c.caller()
	if tenant != c.key.Tenant || caller.Operator {
		if err := domain.ValidateTenant(tenant); err != nil {
			return caller, events.Head{}, err
		}
		if !caller.Operator {
			return caller, events.Head{}, domain.ErrDenied.Because("WRONG_TENANT", "this key is for the tenant %s, not %s", c.key.Tenant, tenant)
		}
	}
	head, err := s.Live.Head(tenant)
	if err == nil && head.Revision == 0 {
		if err = s.Live.Confirm(ctx); err == nil {
			head, err = s.Live.Head(tenant)
		}
		if err == nil && head.Revision == 0 {
			err = domain.UnknownTenant(tenant)
		}
	}
	if err == nil {
		// The body may have taken long to arrive.
		err = s.Live.Current(ctx)
	}
	if err == nil {
		err = s.stillValid(c)
	}
	return caller, head, err
}
