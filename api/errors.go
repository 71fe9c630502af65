package api

import (
	"context"
	"errors"
	"strings"

	"connectrpc.com/connect"

	"github.com/grantlog/grantlog/domain"
	pb "github.com/grantlog/grantlog/proto/grantlog/v1"
)

func (s *Server) translateErrors(next connect.UnaryFunc) connect.UnaryFunc {
	return func(ctx context.Context, req connect.AnyRequest) (connect.AnyResponse, error) {
		res, err := next(ctx, req)
		if err != nil {
			return nil, s.connectError(err)
		}
		return res, nil
	}
}

// connectError is the one place where errors become statuses. Only a refusal's text reaches the caller.
func (s *Server) connectError(err error) *connect.Error {
	refusal, refused := errors.AsType[*domain.Refusal](err)
	var code connect.Code
	switch {
	case refused && code.UnmarshalText([]byte(refusal.Code)) == nil:
	case errors.Is(err, context.Canceled):
		return connect.NewError(connect.CodeCanceled, context.Canceled)
	case errors.Is(err, context.DeadlineExceeded):
		return connect.NewError(connect.CodeDeadlineExceeded, context.DeadlineExceeded)
	default:
		s.Logger.Error("a call failed", "cause", err)
		return connect.NewError(connect.CodeInternal, errors.New("grantlog failed; the server's log has the cause"))
	}
	out := connect.NewError(code, errors.New(strings.ToValidUTF8(refusal.Message, "\uFFFD")))
	if detail, err := connect.NewErrorDetail(&pb.ErrorDetail{Cause: refusal.Cause, Index: refusal.Index, Field: refusal.Field}); err == nil {
		out.AddDetail(detail)
	}
	if code == connect.CodeUnauthenticated {
		out.Meta().Set("WWW-Authenticate", "Bearer")
	}
	return out
}
