package e2e

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"pgregory.net/rapid"

	"github.com/grantlog/grantlog/internal/pages"
	ts "github.com/grantlog/grantlog/internal/testserver"
	pb "github.com/grantlog/grantlog/proto/grantlog/v1"
)

// Each revision is asked about twice: while it is the latest, from memory, and at the end, from Postgres.
func TestChecksListsSQLAndThePastAgreeWithTheOracle(t *testing.T) {
	server := ts.Start(t)
	sql := server.SQL()
	seen := map[pb.Reason]int{}
	rapid.Check(t, func(rt *rapid.T) {
		d, n := dice{rt}, server.NewTenant("")
		history := playHistory(d, n, 40, func(m moment) {
			compareChecks(d, n, m, seen)
			compareLists(d, n, m)
			compareSQL(d, n, m, sql)
		})
		for _, m := range history {
			compareChecks(d, n, m, seen)
			compareLists(d, n, m)
		}
		if replayed := replay(rt, exportTo(rt, n, t.TempDir(), nil)); replayed.Same == 0 || replayed.Different+replayed.Skipped > 0 {
			rt.Fatalf("the replay gave %+v", replayed)
		}
		same(rt, "faults", verifyLive(rt, n, ""), nil)
	})
	t.Log(seen)
	if len(seen) < 7 {
		t.Errorf("the histories reached too few lines of the decision table: %v", seen)
	}
}

func compareChecks(d dice, n ts.Tenant, m moment, seen map[pb.Reason]int) {
	var items []*pb.CheckItem
	for _, user := range []string{d.of(someUsers...), d.of(someUsers...), d.of(append(someUsers, "user:unknown")...)} {
		asker := query{CheckItem: d.asker(user)}
		for _, action := range someActions {
			for _, id := range someResources {
				items = append(items, asker.about(action, id).CheckItem)
			}
		}
	}
	results := get(n.Access.BatchCheck(ctx, &pb.BatchCheckRequest{Tenant: n.Name, Checks: items, At: atRevision(m.revision)}))(d).GetResults()
	for i, item := range items {
		want := m.decide(query{CheckItem: item, now: m.time})
		if seen[want]++; results[i].GetReason() != want || results[i].GetAllowed() != (want == pb.Reason_REASON_GRANTED) {
			d.Fatalf("%v, %v: got %v, want %s", m, item, results[i], want)
		}
	}
}

func compareLists(d dice, n ts.Tenant, m moment) {
	q := query{CheckItem: d.asker(d.of(someUsers...)), now: m.time}.about(d.of(someActions...), d.of(someResources...))
	resources := &pb.ListResourcesRequest{
		Tenant: n.Name, Principal: q.Principal, Action: q.Action, Claims: q.Claims, Context: q.Context, At: atRevision(m.revision),
		Under: d.of("", "", q.Resource), Type: d.of("", "", "doc"), Mode: pb.ListMode(d.below(3)),
	}
	same(d, fmt.Sprint(m, resources), get(pages.All(ctx, n.Access.ListResources, resources))(d).GetResources(),
		slices.DeleteFunc(m.listed(), func(id string) bool {
			shown := !m.resources[id].hidden || resources.Mode == pb.ListMode_LIST_MODE_UNSPECIFIED ||
				(resources.Mode == pb.ListMode_LIST_MODE_CATALOG && m.model.GetSeeHidden() != "" && m.allows(q.about(m.model.GetSeeHidden(), id)))
			return !shown || !m.allows(q.about(q.Action, id)) || !strings.HasPrefix(id, resources.Type) ||
				(resources.Under != "" && !slices.Contains(m.lineage(id), resources.Under))
		}))

	principals := &pb.ListPrincipalsRequest{Tenant: n.Name, Action: q.Action, Resource: q.Resource, Context: q.Context, At: atRevision(m.revision)}
	same(d, fmt.Sprint(m, principals), get(pages.All(ctx, n.Access.ListPrincipals, principals))(d).GetPrincipals(),
		slices.DeleteFunc(m.users(), func(user string) bool {
			return !m.allows(query{CheckItem: &pb.CheckItem{Principal: user, Action: q.Action, Resource: q.Resource, Context: q.Context}, now: m.time})
		}))
}

func compareSQL(d dice, n ts.Tenant, m moment, sql *pgx.Conn) {
	n.Revision()
	var (
		now  time.Time
		rows []string
	)
	ts.Must(d, sql.QueryRow(ctx, `SELECT statement_timestamp(), array(
		SELECT concat_ws(' ', principal, action, resource, conditional::text) FROM grantlog.effective_permissions WHERE tenant = $1)`,
		n.Name).Scan(&now, &rows))
	slices.Sort(rows)
	same(d, fmt.Sprint(m, ", the SQL view"), rows, permissionRows(m.permissions(now)))
}

func permissionRows(permissions map[string]bool) []string {
	rows := each(slices.Collect(maps.Keys(permissions)), func(row string) string { return fmt.Sprint(row, " ", permissions[row]) })
	slices.Sort(rows)
	return rows
}
