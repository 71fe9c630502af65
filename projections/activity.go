package projections

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"
	"google.golang.org/protobuf/types/known/timestamppb"

	pb "github.com/grantlog/grantlog/proto/grantlog/v1"
)

var activity = newNamedStatement("activity")

// Activity counts the commands up to the snapshot's revision, in at most so many periods.
func (s *Snapshot) Activity(ctx context.Context, parts int) (periods []*pb.ActivityPeriod, err error) {
	var (
		end              time.Time
		revision, before int64
	)
	err = s.read(ctx, func(b *pgx.Batch) {
		periods, before = nil, 0
		activity.queue(b, map[string]any{"tenant": s.id, "revision": s.Revision, "parts": parts}).Query(scanEach(func() error {
			periods = append(periods, &pb.ActivityPeriod{End: timestamppb.New(end), Commands: revision - before, Revision: revision})
			before = revision
			return nil
		}, &end, &revision))
	})
	return periods, err
}
