package projections

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/grantlog/grantlog/events"
	pb "github.com/grantlog/grantlog/proto/grantlog/v1"
)

// Projectors says how far each projector has come.
func (v *Views) Projectors(ctx context.Context) ([]*pb.ProjectorStatus, error) {
	var all []*pb.ProjectorStatus
	b := new(pgx.Batch)
	for name, stream := range map[string]*events.Stream{"views": v.log.Events, "decisions": v.log.Decisions} {
		status, err := stream.Status(ctx)
		if err != nil {
			return nil, v.unavailable(ctx, err)
		}
		p := &pb.ProjectorStatus{Name: name, End: status.Last}
		all = append(all, p)
		var current *time.Time
		b.Queue(statement("projector_status"), name, stream.ID(), leaseTime, v.owner).Query(scanEach(func() error {
			if current != nil {
				p.CurrentAt = timestamp(*current)
			}
			return nil
		}, &p.Sequence, &current, &p.Running, &p.Here))
	}
	slices.SortFunc(all, func(a, b *pb.ProjectorStatus) int { return strings.Compare(b.Name, a.Name) })
	return all, v.unavailable(ctx, v.query(ctx, b))
}

// Tenants returns each tenant's revision in the views, and why they are stopped.
func (v *Views) Tenants(ctx context.Context) (map[string]*pb.Tenant, error) {
	var t pb.Tenant
	tenants, b := map[string]*pb.Tenant{}, new(pgx.Batch)
	b.Queue(`SELECT name, revision, stopped FROM tenants`).Query(scanEach(func() error {
		tenants[t.Name] = &pb.Tenant{ViewsRevision: t.ViewsRevision, Stopped: t.Stopped}
		return nil
	}, &t.Name, &t.ViewsRevision, &t.Stopped))
	return tenants, v.unavailable(ctx, v.query(ctx, b))
}

// Rebuild empties the views and the audit index. Whichever node runs a projector finds that it has lost its
// checkpoint, and starts again.
func (v *Views) Rebuild(ctx context.Context) error {
	return v.unavailable(ctx, pgx.BeginFunc(ctx, v.writer, func(tx pgx.Tx) error {
		_, err := tx.Exec(ctx, `UPDATE checkpoints SET owner = '', leased_at = '-infinity', sequence = 0, digest = NULL, heartbeat = '-infinity'`)
		if err == nil {
			_, err = tx.Exec(ctx, "TRUNCATE "+strings.Join(append(viewTables(), indexTables...), ", "))
		}
		return err
	}))
}
