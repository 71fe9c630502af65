package importer

import (
	"cmp"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/grantlog/grantlog/domain"
	"github.com/grantlog/grantlog/internal/protoyaml"
	"github.com/grantlog/grantlog/internal/spreadsheet"
	"github.com/grantlog/grantlog/internal/textfile"
	pb "github.com/grantlog/grantlog/proto/grantlog/v1"
)

// dataPrefix starts a data action.
const dataPrefix = "data:"

// Azure reads role definitions and role assignments.
func Azure(in *Input, files []textfile.File) {
	if m := in.Schema.Model(); !m.GetPathsIgnoreCase() || !slices.Contains(m.GetProtectedPrefixes(), dataPrefix) {
		in.failed(errors.New("in this tenant Owner's * would cover data actions, or scopes would heed case; import into one made with --preset azure"))
		return
	}
	for _, file := range files {
		if text := strings.TrimSpace(file.Text); text != "" && text[0] != '[' && text[0] != '{' {
			in.readPortalCSV(file)
			continue
		}
		for _, document := range in.documents(file) {
			in.readAzure(document)
		}
	}
	// An empty list is what az prints once the last assignment is gone. Beside roles, it may be one of roles.
	in.speaksOfGrants = in.speaksOfGrants || len(in.roles) == 0
	if i := slices.IndexFunc(in.grants, func(g Item) bool {
		return strings.Contains(domain.FoldCase(g.GetGrant().GetResource()), "/managementgroups/")
	}); i >= 0 {
		in.warn(in.grants[i].At, "the files do not say what lies in a management group; to let its grants flow down, give each subscription a parent with putResource")
	}
}

func (in *Input) readAzure(v protoyaml.Value) {
	if v.IsList() {
		items, _ := v.List() // It is a list.
		for _, item := range items {
			in.readAzure(item)
		}
		return
	}
	switch r := in.record(v); {
	case r.has("rolename") && r.has("permissions"):
		in.addAzureRole(r)
	case r.has("principalid"):
		in.addAzureAssignment(r.at, assignment{r.text("principaltype"), r.text("principalid"), r.text("roledefinitionid"), r.text("scope"), r.text("condition")})
	default:
		in.failed(r.at.Errorf("this is neither a role nor an assignment; give the JSON of az role definition list or az role assignment list"))
	}
}

func (in *Input) readPortalCSV(file textfile.File) {
	needed := []string{"objecttype", "objectid", "roledefinitionid", "scope", "condition"}
	table, err := spreadsheet.Read(file, func(names []string) bool {
		return !slices.ContainsFunc(needed, func(name string) bool { return !slices.Contains(names, name) })
	})
	if errors.Is(err, spreadsheet.ErrNoHeader) {
		err = fmt.Errorf("%w; the portal's CSV has ObjectType, ObjectId, RoleDefinitionId, Scope and Condition, and JSON starts with [", err)
	}
	if in.failed(err) {
		return
	}
	in.speaksOfGrants = true
	names := each(table.Header.Cells, spreadsheet.ColumnName)
	for _, row := range table.Rows {
		cells := each(needed, func(name string) string { return row.Cells[slices.Index(names, name)] })
		in.addAzureAssignment(protoyaml.Position{File: file.Name, Line: row.Line}, assignment{cells[0], cells[1], cells[2], cells[3], cells[4]})
	}
}

// trimmed drops the spaces around a name, which a few of Azure's own end in.
func (in *Input) trimmed(at protoyaml.Position, name string) string {
	if strings.TrimSpace(name) != name {
		in.warn(at, "dropped the space around %q", name)
	}
	return strings.TrimSpace(name)
}

func (in *Input) addAzureRole(r record) {
	role := &pb.Role{Name: in.trimmed(r.at, r.text("rolename")), Id: in.lower(r.text("name")), Description: r.text("description")}
	if stored := in.Schema.Role(role.GetId()); stored != nil && stored.GetName() != role.GetName() {
		in.warn(r.at, "the role %q keeps the name %q, by which it is granted", role.GetName(), stored.GetName())
		role.Name = stored.GetName()
	}
	for _, item := range r.list("permissions") {
		p := in.record(item)
		actions := func(field, prefix string) (list []string) {
			p.eachText(field, func(at protoyaml.Position, action string) {
				if list = append(list, prefix+in.trimmed(at, action)); domain.IsOwn(action) || strings.HasPrefix(domain.FoldCase(action), dataPrefix) {
					in.failed(at.Errorf("%.60q is not one of Azure's actions; remove it", action))
				}
			})
			return list
		}
		condition := in.azureCondition(p.at, p.text("condition"), fmt.Sprintf("a block of the role %q", role.GetName()))
		// In one block, a pattern in notActions would take from the data actions too.
		for _, block := range []*pb.Permission{
			{Actions: actions("actions", ""), NotActions: actions("notactions", ""), When: condition},
			{Actions: actions("dataactions", dataPrefix), NotActions: actions("notdataactions", dataPrefix), When: condition},
		} {
			if len(block.GetActions()) > 0 {
				role.Permissions = append(role.Permissions, block)
			}
		}
	}
	in.addRole(r.at, role)
}

// An assignment gives a role, named by its GUID or by a path that ends in it, to an Entra ID object.
type assignment struct{ principalType, principalID, role, scope, condition string }

var entraKinds = map[string]string{
	"user": domain.KindUser, "group": domain.KindGroup, "foreigngroup": domain.KindGroup, "device": "device",
	"serviceprincipal": "service", "managedidentity": "service", "msi": "service", "application": "service", "app": "service",
}

// grantOf returns nil, and says why, if the assignment is of no use.
func (in *Input) grantOf(at protoyaml.Position, a assignment) *pb.Grant {
	in.speaksOfGrants = true
	typ := spreadsheet.ColumnName(a.principalType)
	switch {
	case a.principalID == "" || a.role == "" || a.scope == "":
		in.failed(at.Errorf("an assignment needs a principal's id, a role definition's id and a scope"))
	case typ == "unknown":
		in.warn(at, "left out the assignment to %.60q, whose type is Unknown, as that of a deleted identity is", a.principalID)
	case entraKinds[typ] == "":
		in.failed(at.Errorf("the principal's type is %.60q; use User, Group or ServicePrincipal", a.principalType))
	default:
		return &pb.Grant{Principal: entraKinds[typ] + ":" + in.lower(in.trimmed(at, a.principalID)), Role: domain.FoldCase(path.Base(a.role)), Resource: in.trimmed(at, a.scope)}
	}
	return nil
}

func (in *Input) addAzureAssignment(at protoyaml.Position, a assignment) {
	if g := in.grantOf(at, a); g != nil {
		g.When = in.azureCondition(at, a.condition, "this assignment")
		in.addGrant(at, g)
	}
}

// azureCondition returns a condition in CEL, or one that never holds.
func (in *Input) azureCondition(at protoyaml.Position, condition, of string) string {
	if strings.TrimSpace(condition) == "" {
		return ""
	}
	translated, err := translateCondition(condition)
	if err = cmp.Or(err, validate(&pb.Change{Kind: &pb.Change_PutRole{PutRole: &pb.Role{Name: "r", Permissions: []*pb.Permission{{When: translated}}}}})); err != nil {
		in.warn(at, "%s grants nothing, because its condition cannot be translated: %s", of, WithoutIndex(err.Error()))
		return "false"
	}
	return translated
}
