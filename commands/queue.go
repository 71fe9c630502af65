package commands

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/grantlog/grantlog/domain"
	"github.com/grantlog/grantlog/events"
)

const (
	maxQueued = 1024
	// commitTimeout bounds one group commit, with its retries.
	commitTimeout = 5 * time.Second
)

// A job is a queued command, or a fence if req is nil.
type job struct {
	ctx     context.Context
	req     *Request
	content events.Digest

	// result and err are set by each attempt, and are final once done is closed.
	result Result
	err    error
	done   chan struct{}
}

// A queue holds a tenant's jobs. A goroutine is working on it whenever it is not empty.
type queue struct {
	mu   sync.Mutex
	jobs []*job
}

func (p *Processor) submit(ctx context.Context, req *Request) (Result, error) {
	j := &job{ctx: ctx, req: req}
	if req.ID != "" {
		j.content = events.CommandDigest(req.Changes, req.OnBehalfOf, req.Reason)
	}
	return p.await(req.Tenant, j)
}

func (p *Processor) await(tenant string, j *job) (Result, error) {
	j.done = make(chan struct{})
	entry, _ := p.queues.LoadOrStore(tenant, new(queue))
	q := entry.(*queue)
	q.mu.Lock()
	if len(q.jobs) >= maxQueued {
		q.mu.Unlock()
		return Result{}, domain.ErrUnavailable.Because("OVERLOADED", "too many commands are waiting for the tenant %s; try again shortly", tenant)
	}
	if q.jobs = append(q.jobs, j); len(q.jobs) == 1 {
		go p.drain(tenant, q)
	}
	q.mu.Unlock()
	select {
	case <-j.done:
		return j.result, j.err
	case <-j.ctx.Done():
		return Result{}, j.ctx.Err()
	}
}

func (p *Processor) drain(tenant string, q *queue) {
	for more := true; more; {
		q.mu.Lock()
		jobs := slices.Clone(q.jobs)
		q.mu.Unlock()

		n, err := p.commit(tenant, jobs)
		if err != nil {
			n = len(jobs)
		}
		for _, j := range jobs[:n] {
			if err != nil {
				j.result, j.err = Result{}, err
			}
			close(j.done)
		}

		q.mu.Lock()
		q.jobs = slices.Delete(q.jobs, 0, n)
		more = len(q.jobs) > 0
		q.mu.Unlock()
	}
}

// commit settles as many of jobs as fit in one message, and returns their number.
func (p *Processor) commit(tenant string, jobs []*job) (int, error) {
	ctx, cancel := context.WithTimeout(context.Background(), commitTimeout)
	defer cancel()
	if err := p.live.Writable(ctx); err != nil {
		return 0, err
	}
	for confirmed := false; ; confirmed = true {
		head, err := p.live.Head(tenant)
		if err != nil {
			return 0, err
		}
		b := p.decide(tenant, head, jobs)
		if len(b.events) > 0 || !b.fence.IsZero() {
			if err := p.append(ctx, b); !errors.Is(err, events.ErrConflict) {
				return b.jobs, err
			}
		} else if confirmed {
			return b.jobs, nil
		}
		// With nothing to append, only the log can say that a refusal was not based on a stale state.
		if err := p.live.Confirm(ctx); err != nil {
			return 0, err
		}
		if now, err := p.live.Head(tenant); err == nil && now.Sequence == head.Sequence && len(b.events) == 0 && b.fence.IsZero() {
			return b.jobs, nil
		}
	}
}

func (p *Processor) append(ctx context.Context, b *batch) error {
	// Deciding a large batch must not use up the time that storing it needs.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), commitTimeout)
	defer cancel()
	sequence, err := p.log.Append(ctx, b.tenant, b.head.Position, b.events, b.fence)
	if err == nil {
		err = p.live.Await(ctx, sequence)
	}
	if err != nil && !errors.Is(err, events.ErrConflict) {
		return domain.ErrUnavailable.Because("EVENT_LOG",
			"the log did not confirm the command, so it may or may not have been applied; send it again with the same commandId (%v)", err)
	}
	return err
}

// Settle returns once no event of the tenant can still be given a time of t or earlier, so that a question about t
// has the same answer for ever. t must not be in the future.
func (p *Processor) Settle(ctx context.Context, tenant string, t time.Time) error {
	if head, err := p.live.Head(tenant); err != nil || !head.Time.Before(t) {
		return err
	}
	_, err := p.await(tenant, &job{ctx: ctx})
	return err
}
