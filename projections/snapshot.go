package projections

import (
	"context"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/grantlog/grantlog/domain"
	"github.com/grantlog/grantlog/events"
)

// pollInterval is how often a reader asks whether another node's projector has caught up.
const pollInterval = 20 * time.Millisecond

// Snapshot is a tenant at one revision, and one moment. It goes to Postgres only for what memory does not have.
type Snapshot struct {
	// Revision is the state that it reads, and Now the moment at which time windows and conditions are taken.
	Revision int64
	Now      time.Time

	views  *Views
	tenant string
	// head is the live one. The views are trusted once they have its hash, which vouches for all before it.
	head events.Head
	// id is the tenant's in the views, or 0 before they are known to have head.
	id int32
	// time is the revision's, or zero if it is not yet known.
	time   time.Time
	schema *domain.Schema
}

// knownTenant remembers that the views had a revision, to spare a round trip. Every read checks it again.
type knownTenant struct {
	id       int32
	revision int64
}

// Now returns the time to decide at: the clock's, but never before the head's own.
func Now(head events.Head) time.Time {
	if now := time.Now().Truncate(time.Microsecond); now.After(head.State.Time()) {
		return now
	}
	return head.State.Time()
}

// At returns a tenant as of a revision that head includes, with time windows taken at now.
func (v *Views) At(tenant string, head events.Head, revision int64, now time.Time) *Snapshot {
	s := &Snapshot{Revision: revision, Now: now, views: v, tenant: tenant, head: head}
	if revision == head.Revision {
		s.time = head.State.Time()
	}
	return s
}

// AtRevision returns a tenant as of a revision that head includes, and that revision's time.
func (v *Views) AtRevision(ctx context.Context, tenant string, head events.Head, revision int64) (*Snapshot, error) {
	s := v.At(tenant, head, revision, time.Time{})
	err := s.loadTime(ctx)
	s.Now = s.time
	return s, err
}

// AtTime returns a tenant as of a time. head must be past every event that could have that time.
func (v *Views) AtTime(ctx context.Context, tenant string, head events.Head, t time.Time) (*Snapshot, error) {
	s := v.At(tenant, head, head.Revision, t)
	if !t.Before(s.time) {
		return s, nil
	}
	s.Revision = 0
	err := s.read(ctx, func(b *pgx.Batch) {
		b.Queue(`SELECT revision, time FROM events WHERE tenant = $1 AND time <= $2 ORDER BY time DESC LIMIT 1`, s.id, t).
			Query(scanEach(nil, &s.Revision, &s.time))
	})
	if err == nil && s.Revision == 0 {
		err = domain.ErrInvalid.Because("BEFORE_TENANT", "the tenant %s did not exist at %s; give a later time", tenant, t.Format(time.RFC3339Nano))
	}
	return s, err
}

func (s *Snapshot) loadTime(ctx context.Context) error {
	if !s.time.IsZero() {
		return nil
	}
	return s.read(ctx, func(b *pgx.Batch) {
		b.Queue(`SELECT time FROM events WHERE tenant = $1 AND revision = $2`, s.id, s.Revision).Query(scanEach(nil, &s.time))
	})
}

// scanEach returns a callback for a batch, which scans each row into targets and then calls each, if it is not nil.
func scanEach(each func() error, targets ...any) func(pgx.Rows) error {
	if each == nil {
		each = func() error { return nil }
	}
	return func(rows pgx.Rows) error {
		_, err := pgx.ForEachRow(rows, targets, each)
		return err
	}
}

var errBehind = errors.New("the views do not have this revision")

// read waits for the views to have the head, and then runs the queries that queue adds, in one round trip. They may
// be queued twice, but their callbacks run once.
func (s *Snapshot) read(ctx context.Context, queue func(*pgx.Batch)) error {
	v := s.views
	if known, ok := v.tenantIDs.Load(s.tenant); ok && s.id == 0 && known.(knownTenant).revision >= s.head.Revision {
		s.id = known.(knownTenant).id
	}
	err := errBehind
	if s.id != 0 {
		err = s.send(ctx, queue)
	}
	if errors.Is(err, errBehind) {
		if err = s.awaitViews(ctx); err == nil {
			err = s.send(ctx, queue)
		}
	}
	return v.unavailable(ctx, err)
}

func (s *Snapshot) send(ctx context.Context, queue func(*pgx.Batch)) error {
	b := new(pgx.Batch)
	// A batch is one transaction, so this also holds off a rebuild until the queries after it have run.
	b.Queue(`SELECT EXISTS (SELECT FROM events WHERE tenant = $1 AND revision = $2 AND hash = $3)`, s.id, s.head.Revision, s.head.Hash[:]).
		QueryRow(func(row pgx.Row) error {
			var has bool
			if err := row.Scan(&has); err != nil || has {
				return err
			}
			return errBehind
		})
	queue(b)
	return s.views.query(ctx, b)
}

func (s *Snapshot) awaitViews(ctx context.Context) error {
	v := s.views
	waiting, cancel := context.WithTimeout(ctx, MaxStaleness)
	defer cancel()
	var reached int64
	err := v.projected.Until(waiting, pollInterval, func() (has bool, err error) {
		var stopped string
		err = v.readers.QueryRow(ctx, statement("find_tenant"), s.tenant, s.head.Revision, s.head.Hash[:]).Scan(&s.id, &reached, &stopped, &has)
		switch {
		case errors.Is(err, pgx.ErrNoRows):
			return false, nil
		case err == nil && !has && stopped != "":
			return false, stoppedError(s.tenant, stopped)
		}
		return has, err
	})
	if err == nil {
		v.tenantIDs.Store(s.tenant, knownTenant{s.id, reached})
	} else if ctx.Err() == nil && errors.Is(err, context.DeadlineExceeded) {
		return domain.ErrUnavailable.Because("VIEWS_BEHIND", "the views of %s are at revision %d of %d; try again shortly", s.tenant, reached, s.head.Revision)
	}
	return err
}

// planEachTime makes the batch's later queries be planned for their arguments, as those with optional filters need.
func planEachTime(b *pgx.Batch) {
	b.Queue(`SELECT set_config('plan_cache_mode', 'force_custom_plan', true)`)
}
