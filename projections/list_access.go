package projections

import (
	"context"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/grantlog/grantlog/domain"
	pb "github.com/grantlog/grantlog/proto/grantlog/v1"
)

var resourceCandidates = newNamedStatement("resource_candidates")

// Listed is a page of ids that Decide allowed.
type Listed struct {
	IDs []string
	// Next is the cursor of the next page, or nil.
	Next []string
	// Withheld are the first candidates that only a condition kept out.
	Withheld []string
}

func (l *Listed) allows(id string, d domain.Decision) bool {
	if d.Withheld && len(l.Withheld) < maxWithheld {
		l.Withheld = append(l.Withheld, id)
	}
	return d.Allowed
}

func itself(id string) string { return id }

func scanIDs(into *[]string) func(pgx.Rows) error {
	return func(rows pgx.Rows) (err error) {
		*into, err = pgx.CollectRows(rows, pgx.RowTo[string])
		return err
	}
}

// maxFromMemory is the most candidates that a list takes from memory, where all must be found and sorted for each page.
// Postgres has them in order, but costs a round trip and a wait for the projector.
const maxFromMemory = 10_000

// candidates returns a source of the first count candidates in a span: memory, if it has this revision and finds few,
// and else a query.
func (s *Snapshot) candidates(ctx context.Context, fromMemory func() (ids []string, few bool),
	query func(b *pgx.Batch, in span, count int) *pgx.QueuedQuery,
) func(in span, count int) ([]string, error) {
	if s.Revision == s.head.Revision {
		if ids, few := fromMemory(); few {
			ids = distinct(ids)
			return func(in span, count int) ([]string, error) { return in.first(count, ids), nil }
		}
	}
	return func(in span, count int) (ids []string, err error) {
		err = s.read(ctx, func(b *pgx.Batch) { query(b, in, count).Query(scanIDs(&ids)) })
		return ids, err
	}
}

// ResourceFilter narrows ListResources.
type ResourceFilter struct {
	Type string
	// Under is a resource, not empty.
	Under string
	Mode  pb.ListMode
	// Principals lets a Type that is a principal kind list the known principals.
	Principals bool
}

// ListResources lists the resources on which r's principal is allowed r's action. It also returns the principal's
// roles on the root.
func (s *Snapshot) ListResources(ctx context.Context, r domain.Request, f ResourceFilter, p Page) (page Listed, roles []string, err error) {
	asker := []domain.Identity{r.Identity}
	state, err := s.Facts(ctx, asker, []string{f.Under})
	if err != nil {
		return page, nil, err
	}
	schema := state.Schema()
	f.Under, r.Resource, r.Now = schema.ResourceID(f.Under), domain.Root, s.Now
	onRoot := domain.Decide(state, r)
	switch onRoot.Reason {
	case pb.Reason_REASON_DISABLED, pb.Reason_REASON_UNKNOWN_ACTION, pb.Reason_REASON_NOT_ADMITTED:
		return page, onRoot.Roles, nil
	}
	declared, _ := schema.Declares(f.Type)
	principals := f.Type != "" && !declared
	candidates := s.candidates(ctx,
		func() ([]string, bool) { return state.ResourceCandidates(r, principals, maxFromMemory) },
		func(b *pgx.Batch, in span, count int) *pgx.QueuedQuery {
			args := resourceCandidateArgs(state, r, f.Under)
			args["tenant"], args["revision"], args["now"], args["principals"] = s.id, s.Revision, s.Now, principals
			args["after"], args["before"], args["count"] = in.after, in.before, count
			return resourceCandidates.queue(b, args)
		})
	page.IDs, page.Next, err = fill(p, typeSpans(schema, f.Type), itself, func(in span, count int) ([]string, func(string) bool, error) {
		ids, err := candidates(in, count)
		if err != nil {
			return nil, nil, err
		}
		facts, err := s.Facts(ctx, asker, ids)
		if err != nil {
			return nil, nil, err
		}
		decide := domain.DecideEach(facts, r)
		return ids, func(id string) bool {
			r.Resource = id
			return (facts.Listed(id) || (f.Principals && f.Type != "" && facts.IsPrincipal(id))) &&
				(f.Type == "" || schema.TypeOf(id) == f.Type) &&
				(f.Under == domain.Root || slices.Contains(facts.Lineage(id), f.Under)) &&
				page.allows(id, decide(id)) && domain.Shown(facts, r, f.Mode)
		}, nil
	})
	return page, onRoot.Roles, err
}

func resourceCandidateArgs(state *domain.State, r domain.Request, under string) map[string]any {
	var (
		schema                 = state.Schema()
		subjects, roles, lists []string
		uncut                  []bool
	)
	for _, subject := range state.Subjects(r.Identity) {
		if subject.Allows {
			subjects = append(subjects, subject.ID)
		}
	}
	if r.Claims != nil {
		// Claims do not count for grantlog's own actions, and without them the principal may be in the other half.
		subjects = append(subjects, domain.Internal, domain.External)
	}
	for _, def := range schema.RolesAllowing(r.Action) {
		roles, lists = append(roles, def.GetName()), append(lists, def.GetList())
		uncut = append(uncut, def.GetReach() != pb.Reach_REACH_UNSPECIFIED)
	}
	personalTo := ""
	if slices.Contains(roles, schema.Model().GetPersonalRole()) {
		personalTo = r.Principal
	}
	return map[string]any{
		"subjects": subjects, "roles": roles, "lists": lists, "uncut": uncut, "claimed": state.ClaimedRoles(r.Identity),
		"under": under, "above": state.Lineage(under)[1:], "personal_to": personalTo,
		"public": slices.Contains(roles, schema.Model().GetPublicRole()),
	}
}

// ListPrincipals lists the known principals that are allowed r's action on r's resource, and returns the built-in
// groups that pass. Groups are listed only if kind asks for them.
func (s *Snapshot) ListPrincipals(ctx context.Context, r domain.Request, kind string, p Page) (page Listed, builtIn []string, err error) {
	asked := []string{r.Resource}
	state, err := s.Facts(ctx, nil, asked)
	if err != nil {
		return page, nil, err
	}
	r.Resource, r.Now = state.Schema().ResourceID(r.Resource), s.Now
	if !state.Exists(r.Resource) {
		return page, nil, nil
	}
	var roles []string
	for _, def := range state.Schema().RolesAllowing(r.Action) {
		roles = append(roles, def.GetName())
	}
	scoped := []string{state.PersonalTo(r.Resource)}
	if state.Resource(r.Resource).GetPublic() {
		scoped = append(scoped, domain.Everyone)
	}
	candidates := s.candidates(ctx,
		func() ([]string, bool) { return state.PrincipalCandidates(r, maxFromMemory) },
		func(b *pgx.Batch, in span, count int) *pgx.QueuedQuery {
			return b.Queue(statement("principal_candidates"), s.id, s.Revision, state.Lineage(r.Resource), roles, scoped, in.after, in.before, count)
		})
	page.IDs, page.Next, err = fill(p, []span{kindSpan(kind)}, itself, func(in span, count int) ([]string, func(string) bool, error) {
		ids, err := candidates(in, count)
		if err != nil {
			return nil, nil, err
		}
		facts, err := s.Facts(ctx, identities(ids), asked)
		return ids, func(id string) bool {
			r.Principal = id
			return (kind != "" || domain.KindOf(id) != domain.KindGroup) && page.allows(id, domain.Decide(facts, r))
		}, err
	})
	return page, passingBuiltInGroups(state, r), err
}

// ExplainEach explains r for each of some principals.
func (s *Snapshot) ExplainEach(ctx context.Context, r domain.Request, principals []string) (explanations []*pb.Explanation, err error) {
	facts, err := s.Facts(ctx, identities(principals), []string{r.Resource})
	if err != nil {
		return nil, err
	}
	r.Now = s.Now
	for _, r.Principal = range principals {
		explanations = append(explanations, domain.Explain(facts, r))
	}
	return explanations, nil
}

func passingBuiltInGroups(state *domain.State, r domain.Request) []string {
	var passing []string
	for _, r.Principal = range []string{domain.External, domain.Internal} {
		if domain.Decide(state, r).Allowed {
			passing = append(passing, r.Principal)
		}
	}
	if len(passing) == 2 {
		passing = append([]string{domain.Everyone}, passing...)
	}
	return passing
}

// Entitlements is a page of what a principal holds.
type Entitlements struct {
	Held          []*pb.Entitlement
	Groups, Roles []string
	Next          []string
}

// ListEntitlements lists the grants and denies that bear on a principal, and their personal resources.
func (s *Snapshot) ListEntitlements(ctx context.Context, principal string, p Page) (Entitlements, error) {
	id := domain.Identity{Principal: principal}
	state, err := s.Facts(ctx, []domain.Identity{id}, nil)
	if err != nil {
		return Entitlements{}, err
	}
	out := Entitlements{Roles: state.RolesOf(id, s.Now)}
	subjects := map[string]domain.Subject{}
	filter := GrantFilter{personalTo: principal}
	for _, subject := range state.Subjects(id) {
		subjects[subject.ID], filter.Principals = subject, append(filter.Principals, subject.ID)
		if subject.ID != principal && domain.KindOf(subject.ID) == domain.KindGroup {
			out.Groups = append(out.Groups, subject.ID)
		}
	}
	slices.Sort(out.Groups)
	grants, next, err := s.ListGrants(ctx, filter, p)
	for _, record := range grants {
		g, subject := record.GetGrant(), subjects[record.GetGrant().GetPrincipal()]
		e := &pb.Entitlement{
			Basis: pb.Basis_BASIS_GRANT, Grant: g, Origin: record.GetOrigin(), Through: subject.Through,
			Live: domain.Live(g, s.Now) && (g.GetDeny() || (subject.Allows && !state.Stopped(principal))),
		}
		if g.GetRole() == "" {
			e.Basis, e.Origin, g.Role = pb.Basis_BASIS_PERSONAL, nil, state.Schema().Model().GetPersonalRole()
		}
		out.Held = append(out.Held, e)
	}
	out.Next = next
	return out, err
}
