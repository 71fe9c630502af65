package domain

import pb "github.com/grantlog/grantlog/proto/grantlog/v1"

// guard decides a change by its user's own rights.
func (x *execution) guard(*pb.Change) error {
	return ErrDenied.Because("NO_GUARD", "no guard of the model lets a user make this change; send it as a writer, without onBehalfOf")
}
