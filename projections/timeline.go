package projections

import (
	"cmp"
	"context"
	"slices"
	"sort"
	"time"

	"github.com/jackc/pgx/v5"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/grantlog/grantlog/domain"
	pb "github.com/grantlog/grantlog/proto/grantlog/v1"
)

// maxTurningPoints bounds the history of one principal and resource that is read at a time.
const maxTurningPoints = 50_000

// A point is a moment at which an answer about some principal and resource could turn.
type point struct {
	// revision has the same facts about them as the one in force.
	revision int64
	time     time.Time
	// cause is nil for the two ends.
	cause *pb.Cause
}

type pair struct{ principal, resource string }

// A period is the history of some pairs between two moments.
type period struct {
	to     *Snapshot
	points map[pair][]point
	// holds is the question that is asked at each point.
	holds func(*domain.State, time.Time, *pb.AccessChange) bool
	// The facts of a revision are loaded once, for all the pairs that have a point there.
	pairsAt map[int64][]pair
	facts   map[int64]*domain.State
}

// periodOf finds the points of the rows' pairs. A nil from stands for the time before the tenant.
func (s *Snapshot) periodOf(ctx context.Context, from *Snapshot, rows []*pb.AccessChange) (*period, error) {
	p := &period{to: s, points: map[pair][]point{}, pairsAt: map[int64][]pair{}, facts: map[int64]*domain.State{0: domain.Empty()}}
	var start point
	if from != nil {
		start = point{revision: from.Revision, time: from.Now}
	}
	found := map[pair]*[]*pb.GrantRecord{}
	for _, row := range rows {
		found[pair{row.Principal, row.Resource}] = new([]*pb.GrantRecord)
	}
	err := s.read(ctx, func(b *pgx.Batch) {
		for about, records := range found {
			names, nodes := factNames(s.head.State.Schema(), identities([]string{about.principal}), []string{about.resource})
			b.Queue(statement("turning_points"), s.id, start.revision, s.Revision, names, nodes, maxTurningPoints).Query(scanGrants(records))
		}
	})
	for about, records := range found {
		if len(*records) == maxTurningPoints {
			return nil, domain.ErrInvalid.Because("TOO_MANY", "%d commands or more bear on %s and %s in this period; ask about a shorter one",
				maxTurningPoints, about.principal, about.resource)
		}
		p.points[about] = arrange(start, point{revision: s.Revision, time: s.Now}, *records)
		for _, at := range p.points[about] {
			p.pairsAt[at.revision] = append(p.pairsAt[at.revision], about)
		}
	}
	return p, err
}

// arrange orders commands, which are records with no role, and the edges of grants' time windows.
func arrange(start, end point, records []*pb.GrantRecord) []point {
	// Of several grants with one edge, the latest is the one that is in force, so it comes first.
	slices.SortFunc(records, func(a, b *pb.GrantRecord) int {
		return cmp.Compare(b.GetOrigin().GetRevision(), a.GetOrigin().GetRevision())
	})
	var commands, edges []point
	for _, record := range records {
		g, origin := record.GetGrant(), record.GetOrigin()
		if g.GetRole() == "" {
			// A watcher's moment can be later than a command that was in flight then.
			at := time.UnixMicro(max(origin.GetTime().AsTime().UnixMicro(), start.time.UnixMicro()))
			commands = append(commands, point{origin.GetRevision(), at, &pb.Cause{Kind: pb.CauseKind_CAUSE_KIND_COMMAND, Time: origin.GetTime(), Command: origin}})
		}
		for kind, edge := range map[pb.CauseKind]*timestamppb.Timestamp{pb.CauseKind_CAUSE_KIND_START: g.GetNotBefore(), pb.CauseKind_CAUSE_KIND_EXPIRY: g.GetExpiresAt()} {
			if at := edge.AsTime(); edge != nil && at.After(start.time) && at.After(origin.GetTime().AsTime()) && !at.After(end.time) {
				edges = append(edges, point{time: at, cause: &pb.Cause{Kind: kind, Time: edge, Command: origin, Grant: g}})
			}
		}
	}
	slices.Reverse(commands)
	points := slices.Concat([]point{start}, commands, edges, []point{{time: end.time}})
	slices.SortStableFunc(points, func(a, b point) int { return a.time.Compare(b.time) })
	for i := 1; i < len(points); i++ {
		points[i].revision = max(points[i].revision, points[i-1].revision)
	}
	return points
}

func (p *period) factsAt(ctx context.Context, revision int64) (state *domain.State, err error) {
	if p.facts[revision] == nil {
		var principals, resources []string
		for _, about := range p.pairsAt[revision] {
			principals, resources = append(principals, about.principal), append(resources, about.resource)
		}
		at := p.to.views.At(p.to.tenant, p.to.head, revision, time.Time{})
		if p.facts[revision], err = at.Facts(ctx, identities(distinct(principals)), distinct(resources)); err != nil {
			return nil, err
		}
	}
	return p.facts[revision], nil
}

// A turn is a change of an answer.
type turn struct {
	cause   *pb.Cause
	allowed bool
	facts   *domain.State
}

// turns returns how a row's answer changed after one point, up to and including the next.
func (p *period) turns(ctx context.Context, row *pb.AccessChange, last, next point) ([]turn, error) {
	before, err := p.factsAt(ctx, last.revision)
	if err != nil {
		return nil, err
	}
	after, err := p.factsAt(ctx, next.revision)
	if err != nil {
		return nil, err
	}
	var turns []turn
	byClock := func(at time.Time) *pb.Cause {
		return &pb.Cause{Kind: pb.CauseKind_CAUSE_KIND_CLOCK, Time: timestamppb.New(at)}
	}
	allowed := p.holds(before, last.time, row)
	// In between, only a condition on the time can turn it. Nothing says when, so the instant is searched for.
	if first, end := last.time.UnixMicro(), next.time.UnixMicro(); end > first && p.holds(before, time.UnixMicro(end-1), row) != allowed {
		offset := sort.Search(int(end-first), func(i int) bool { return p.holds(before, time.UnixMicro(first+int64(i)), row) != allowed })
		allowed = !allowed
		turns = append(turns, turn{byClock(time.UnixMicro(first + int64(offset))), allowed, before})
	}
	if p.holds(after, next.time, row) != allowed {
		turns = append(turns, turn{cmp.Or(next.cause, byClock(next.time)), !allowed, after})
	}
	return turns, nil
}

// AddCauses sets, in each row of a DiffAccess, the last thing that turned it.
func (s *Snapshot) AddCauses(ctx context.Context, from *Snapshot, f AccessFilter, rows []*pb.AccessChange) error {
	if len(rows) == 0 {
		return nil
	}
	p, err := s.periodOf(ctx, from, rows)
	if err != nil {
		return err
	}
	if p.holds = f.lists; f.OnlyAnswers {
		p.holds = allows
	}
	for _, row := range rows {
		points := p.points[pair{row.Principal, row.Resource}]
		for i := len(points) - 1; i > 0 && row.Cause == nil; i-- {
			turns, err := p.turns(ctx, row, points[i-1], points[i])
			if err != nil {
				return err
			}
			if len(turns) > 0 {
				row.Cause = turns[len(turns)-1].cause
			}
		}
	}
	return nil
}

// Timeline returns the intervals, since an earlier snapshot or since the start, in which q was allowed.
func (s *Snapshot) Timeline(ctx context.Context, from *Snapshot, q domain.Request) ([]*pb.Interval, error) {
	row := &pb.AccessChange{Principal: q.Principal, Action: q.Action, Resource: q.Resource}
	p, err := s.periodOf(ctx, from, []*pb.AccessChange{row})
	if err != nil {
		return nil, err
	}
	p.holds = allows
	points := p.points[pair{q.Principal, q.Resource}]
	first, err := p.factsAt(ctx, points[0].revision)
	if err != nil {
		return nil, err
	}
	var intervals []*pb.Interval
	open := func(cause *pb.Cause, facts *domain.State, at time.Time) {
		q.Now = at
		intervals = append(intervals, &pb.Interval{Opened: cause, Explanation: domain.Explain(facts, q)})
	}
	if allows(first, points[0].time, row) {
		open(nil, first, points[0].time)
	}
	for i := 1; i < len(points); i++ {
		turns, err := p.turns(ctx, row, points[i-1], points[i])
		if err != nil {
			return nil, err
		}
		for _, t := range turns {
			if t.allowed {
				open(t.cause, t.facts, t.cause.GetTime().AsTime())
			} else {
				intervals[len(intervals)-1].Closed = t.cause
			}
		}
	}
	return intervals, nil
}
