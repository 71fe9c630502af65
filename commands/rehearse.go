package commands

import (
	"context"
	"fmt"
	"slices"

	"github.com/grantlog/grantlog/domain"
)

const (
	// maxRehearsed bounds the memory of a rehearsal.
	maxRehearsed         = 5_000_000
	maxRehearsalWarnings = 100
)

// A Rehearsal is a dry run of several commands, each on what those before it would leave. It holds up no other command.
type Rehearsal struct {
	// Revision is the one that it started from.
	Revision int64
	Warnings []string

	p       *Processor
	batch   *batch
	changes int
}

// Rehearse returns a Rehearsal that starts from the state of its first command's tenant.
func (p *Processor) Rehearse() *Rehearsal { return &Rehearsal{p: p} }

// Try decides the next command. A refusal is recorded, and its index counts the changes of all commands so far.
func (r *Rehearsal) Try(ctx context.Context, tenant string, cmd domain.Command) error {
	if r.batch == nil {
		if err := r.p.live.Confirm(ctx); err != nil {
			return err
		}
		head, err := r.p.live.Head(tenant)
		if err != nil {
			return err
		}
		r.batch, r.Revision = newBatch(tenant, head), head.Revision
	}
	if tenant != r.batch.tenant || r.changes+len(cmd.Changes) > maxRehearsed {
		return domain.ErrInvalid.Because("BAD_REHEARSAL", "a rehearsal is of one tenant, and of at most %d changes", maxRehearsed)
	}
	j := r.p.newJob(ctx, &Request{Command: cmd, Tenant: tenant})
	if j.err == nil {
		// Each is decided as if it were to be stored, in a message of its own.
		r.batch.message.Events, r.batch.bytes = nil, 0
		j.result, j.err = r.p.decideCommand(r.batch, j)
		j.result.Before = r.batch.head.State
	}
	if j.err != nil {
		return r.refuse(ctx, j)
	}
	for _, warning := range j.result.Warnings {
		if len(r.Warnings) < maxRehearsalWarnings && !slices.Contains(r.Warnings, warning) {
			r.Warnings = append(r.Warnings, warning)
		}
	}
	r.changes += len(cmd.Changes)
	return nil
}

func (r *Rehearsal) refuse(ctx context.Context, j *job) error {
	j.req.DryRun = true
	if record := r.p.refusalRecord(j); record != nil {
		if err := r.p.decisions.Record(ctx, j.req.Tenant, record); err != nil {
			return fmt.Errorf("recording a refused command: %w", err)
		}
	}
	if refusal := domain.Final(j.err); refusal != nil && refusal.Index != nil {
		counted := *refusal
		counted.Index = new(*refusal.Index + int32(r.changes))
		return &counted
	}
	return j.err
}
