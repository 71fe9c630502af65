package events

import (
	"errors"
	"fmt"
	"slices"
)

// Holes notices messages that are missing from the event stream.
//
// A tenant's chain shows a missing message only when a later one arrives. If the tenant has had none since, all that
// shows is a gap in the stream's numbering, and it could be anyone's.
type Holes struct {
	last uint64
	open []hole
}

type hole struct{ first, last uint64 }

// NewHoles starts after a sequence number.
func NewHoles(after uint64) *Holes { return &Holes{last: after} }

// Saw notes the stream's next message, and the error with which its tenant refused it, if any.
func (h *Holes) Saw(sequence uint64, refused error) {
	if sequence > h.last+1 {
		h.open = append(h.open, hole{h.last + 1, sequence - 1})
	}
	h.last = sequence
	missing, ok := errors.AsType[*MissingError](refused)
	if !ok {
		return
	}
	claimed := missing.Sequence
	if i := slices.IndexFunc(h.open, func(o hole) bool { return o.first <= claimed && claimed <= o.last }); i >= 0 {
		rest := []hole{{h.open[i].first, claimed - 1}, {claimed + 1, h.open[i].last}}
		h.open = slices.Replace(h.open, i, i+1, slices.DeleteFunc(rest, func(o hole) bool { return o.first > o.last })...)
	}
}

// Unclaimed returns the last missing message that no tenant has claimed, or 0, and forgets all such. Call it on
// reaching the end of the stream, and stop each tenant whose last message is older, for the reason returned.
func (h *Holes) Unclaimed() (sequence uint64, reason error) {
	if len(h.open) == 0 {
		return 0, nil
	}
	sequence, h.open = h.open[len(h.open)-1].last, nil
	return sequence, fmt.Errorf("%w, and nothing later shows that it was not this tenant's", &MissingError{sequence})
}
