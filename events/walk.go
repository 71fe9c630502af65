package events

import (
	"fmt"
	"time"

	pb "github.com/grantlog/grantlog/proto/grantlog/v1"
)

// A Walk verifies the records of one span, in order.
type Walk struct {
	Span
	// Redacted counts the records whose attributes, claims and context were taken out.
	Redacted int64

	tenant    string
	events    Position
	decisions ChainPosition
	pins      []pin
}

type pin struct {
	ChainPosition
	// whose names the checkpoint that it comes from.
	whose string
}

// Walk starts on one of the checkpoint's spans. The span must agree with each of earlier wherever the two meet.
func (c *Checkpoint) Walk(span Span, earlier ...*Checkpoint) (*Walk, error) {
	w := &Walk{Span: span, tenant: c.Tenant, decisions: span.From, pins: []pin{{span.To, "the signed checkpoint"}}}
	for _, other := range earlier {
		if pinned, ok := other.Span(span.Chain); ok {
			w.pins = append(w.pins, pin{pinned.To, "the checkpoint of " + other.Time.Format(time.RFC3339)})
		}
	}
	return w, w.checkPins()
}

// Extends refuses a checkpoint that lacks records which an earlier one had. The hashes are left to Walk.
func (c *Checkpoint) Extends(earlier *Checkpoint) error {
	if c.Tenant != earlier.Tenant {
		return fmt.Errorf("the earlier checkpoint is of the tenant %s, not %s", earlier.Tenant, c.Tenant)
	}
	for _, pinned := range earlier.Spans {
		if span, _ := c.Span(pinned.Chain); span.To.Index < pinned.To.Index {
			return fmt.Errorf("%s was cut off the end, with all after it: the checkpoint of %s has up to %d",
				pinned.Record(span.To.Index+1), earlier.Time.Format(time.RFC3339), pinned.To.Index)
		}
	}
	return nil
}

// At returns the position after the last record that passed.
func (w *Walk) At() ChainPosition {
	if w.Chain == "" {
		return ChainPosition{w.events.Revision, w.events.Hash}
	}
	return w.decisions
}

// IndexOf returns the place that a record claims in its chain.
func IndexOf(r Record) int64 {
	if e, ok := r.(*pb.Event); ok {
		return e.GetRevision()
	}
	return r.(*pb.Decision).GetIndex()
}

// MisplacedError means that another record stands where the next one should.
type MisplacedError struct {
	Span
	Want, Found int64
}

func (e *MisplacedError) Error() string {
	if e.Found < e.Want {
		return fmt.Sprintf("%s is repeated, or out of order", e.Record(e.Found))
	}
	return fmt.Sprintf("%s was dropped: %d is in its place", e.Record(e.Want), e.Found)
}

// Pass verifies the next record.
func (w *Walk) Pass(r Record) (err error) {
	want := w.At().Index + 1
	switch {
	case IndexOf(r) != want:
		return &MisplacedError{w.Span, want, IndexOf(r)}
	case want > w.To.Index:
		return fmt.Errorf("%s was added: the checkpoint ends before it", w.Record(want))
	case w.Chain == "":
		err = w.events.Pass(w.tenant, r.(*pb.Event))
	default:
		err = w.decisions.Pass(w.tenant, w.Chain, r.(*pb.Decision))
	}
	if err != nil {
		return fmt.Errorf("%s was changed: %w", w.Record(want), err)
	}
	if Redacted(r) {
		w.Redacted++
	}
	return w.checkPins()
}

func (w *Walk) checkPins() error {
	for _, p := range w.pins {
		if at := w.At(); p.Index == at.Index && p.Hash != at.Hash {
			return fmt.Errorf("the chain was rewritten at or before %s: its hash is not the one in %s", w.Record(at.Index), p.whose)
		}
	}
	return nil
}

// End fails unless every record of the span has passed.
func (w *Walk) End() error {
	if at := w.At().Index; at < w.To.Index {
		return fmt.Errorf("%s was cut off the end, with all after it: the checkpoint has up to %d", w.Record(at+1), w.To.Index)
	}
	return nil
}
