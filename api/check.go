package api

import (
	"context"
	"fmt"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/grantlog/grantlog/domain"
	pb "github.com/grantlog/grantlog/proto/grantlog/v1"
)

const maxBatchChecks = 1000

// A question is a *pb.CheckRequest or a *pb.CheckItem.
type question interface {
	proto.Message
	GetPrincipal() string
	GetAction() string
	GetResource() string
	GetClaims() *pb.Claims
	GetContext() *structpb.Struct
	GetResourceAttributes() *structpb.Struct
	GetActionAttributes() *structpb.Struct
}

func requestOf(q question) (domain.Request, error) {
	r := domain.Request{
		Identity: domain.Identity{Principal: q.GetPrincipal(), Claims: q.GetClaims()}, Action: q.GetAction(), Resource: q.GetResource(),
		Context: q.GetContext(), ResourceAttributes: q.GetResourceAttributes(), ActionAttributes: q.GetActionAttributes(),
	}
	if err := r.Validate(); err != nil {
		return r, err
	}
	return r, refuseUnknownFields(q)
}

// refuseUnknownFields looks only at m's own fields, for messages whose parts are validated one by one.
func refuseUnknownFields(m proto.Message) error {
	if len(m.ProtoReflect().GetUnknown()) == 0 {
		return nil
	}
	return domain.ValidateMessage(m)
}

// Check answers one question. When it returns without error, the decision is on disk.
func (s *Server) Check(ctx context.Context, req *pb.CheckRequest) (*pb.CheckResponse, error) {
	r, err := s.read(ctx, req.GetTenant(), req.GetAt(), domain.ActionCheck)
	if err != nil {
		return nil, err
	}
	q, err := requestOf(req)
	if err != nil {
		return nil, err
	}
	answers, err := s.check(ctx, &r, []domain.Request{q}, req.GetExplain())
	if err != nil {
		return nil, err
	}
	return answers[0], nil
}

// BatchCheck answers all of its questions or none.
func (s *Server) BatchCheck(ctx context.Context, req *pb.BatchCheckRequest) (*pb.BatchCheckResponse, error) {
	r, err := s.read(ctx, req.GetTenant(), req.GetAt(), domain.ActionCheck)
	if err != nil {
		return nil, err
	}
	if n := len(req.GetChecks()); n > maxBatchChecks {
		return nil, domain.ErrInvalid.Because("TOO_MANY", "the batch has %d checks; the limit is %d, so split it", n, maxBatchChecks)
	}
	questions := make([]domain.Request, len(req.GetChecks()))
	for i, item := range req.GetChecks() {
		if questions[i], err = requestOf(item); err != nil {
			return nil, domain.AtIndex(err, "checks", i)
		}
	}
	if err := refuseUnknownFields(req); err != nil {
		return nil, err
	}
	answers, err := s.check(ctx, &r, questions, false)
	return &pb.BatchCheckResponse{Results: answers, Revision: r.Revision}, err
}

func (s *Server) check(ctx context.Context, r *reading, questions []domain.Request, explain bool) ([]*pb.CheckResponse, error) {
	facts, err := r.FactsFor(ctx, questions)
	if err != nil {
		return nil, err
	}
	answers, records := make([]*pb.CheckResponse, len(questions)), make([]*pb.Decision, len(questions))
	for i, q := range questions {
		q.Now = r.Now
		d := domain.Decide(facts, q)
		answers[i] = &pb.CheckResponse{Allowed: d.Allowed, Reason: d.Reason, Revision: r.Revision}
		if explain {
			answers[i].Explanation = domain.Explain(facts, q)
		}
		record := r.decision(pb.DecisionKind_DECISION_KIND_CHECK, &q)
		record.Allowed, record.Reason, record.Roles = &answers[i].Allowed, d.Reason, d.Roles
		if d.Grant != nil {
			record.Grants = []*pb.Grant{d.Grant}
		}
		records[i] = record
	}
	if err := s.Decisions.Record(ctx, r.tenant, records...); err != nil {
		return nil, fmt.Errorf("recording decisions: %w", err)
	}
	for i, record := range records {
		answers[i].DecisionId = record.GetId()
	}
	return answers, nil
}
