package importer

import (
	"cmp"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/grantlog/grantlog/internal/protoyaml"
	"github.com/grantlog/grantlog/internal/textfile"
	pb "github.com/grantlog/grantlog/proto/grantlog/v1"
)

// GitHubFiles are the files that are read in a folder.
var GitHubFiles = []string{orgFile, "teams.yaml"}

const (
	orgFile          = "org.yaml"
	gitHubRolePrefix = "github."
)

var (
	// gitHubLevels each have what those before them do.
	gitHubLevels = []string{"read", "triage", "write", "maintain", "admin"}
	teamFields   = []string{"description", "privacy", "previously", "members", "maintainers", "repos", "teams"}
)

// An organization is one that is being read. Its resource is /NAME, and its repositories are below that.
type organization struct {
	*Input
	name string
	// teams has the place of each team so far, in any organization.
	teams map[string]protoyaml.Position
}

// GitHub reads Peribolos's files. Unless name is given, an organization has that of the folder with its org.yaml.
func GitHub(in *Input, files []textfile.File, name string) {
	in.speaksOfGrants, in.speaksOfMembers = true, true
	for i, level := range gitHubLevels {
		role := &pb.Role{Name: gitHubRolePrefix + level, Permissions: []*pb.Permission{{Actions: []string{level}}}}
		if i > 0 {
			role.Includes = []string{gitHubRolePrefix + gitHubLevels[i-1]}
		}
		in.addRole(protoyaml.Position{File: "GitHub's roles"}, role)
	}
	teams := map[string]protoyaml.Position{}
	for _, file := range files {
		for _, document := range in.documents(file) {
			r := in.record(document)
			r.eachEntry("orgs", func(name string, v protoyaml.Value) { organization{in, in.lower(name), teams}.read(in.record(v)) })
			if !r.has("orgs") {
				organization{in, in.lower(cmp.Or(name, organizationOf(file.Name))), teams}.read(r)
			}
		}
	}
}

// organizationOf returns the name of the nearest folder above a file that has an org.yaml, or "".
func organizationOf(file string) string {
	dir, err := filepath.Abs(filepath.Dir(file))
	for ; err == nil && dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, orgFile)); err == nil {
			return filepath.Base(dir)
		}
	}
	return ""
}

func (o organization) read(r record) {
	switch {
	case o.name == "" || strings.ContainsAny(o.name, "/:"):
		o.failed(r.at.Errorf("cannot tell the organization's name; keep the file below the folder with its %s, or give --org", orgFile))
		return
	case !slices.ContainsFunc([]string{"admins", "members", "teams", "name"}, r.has) && len(r.fields) > 0:
		o.failed(r.at.Errorf("expected admins, members or teams; is this a Peribolos file?"))
	}
	everyone, admins := "group:"+o.name, "group:"+o.name+":admins"
	o.addPeople(everyone, r, "members")
	if o.addPeople(admins, r, "admins"); len(r.list("admins")) > 0 {
		o.addMember(r.at, everyone, admins)
		o.grant(r.at, admins, "admin", "")
	}
	if level := r.text("defaultrepositorypermission"); level != "" {
		o.grant(r.fields["defaultrepositorypermission"].Position(), everyone, level, "")
	} else if r.has("members") {
		o.warn(r.at, "default_repository_permission is missing, so the members of %s get only what their teams have", o.name)
	}
	o.readTeams(r, "")
}

func (o organization) addPeople(group string, r record, field string) {
	r.eachText(field, func(at protoyaml.Position, handle string) {
		if strings.ContainsAny(handle, " @:/") {
			o.failed(at.Errorf("%.60q is not a GitHub handle; write it with no @ and no space", handle))
		}
		o.addMember(at, group, "user:"+o.lower(handle))
	})
}

// readTeams makes each team a member of its parent, whose permissions it thus has.
func (o organization) readTeams(r record, parent string) {
	r.eachEntry("teams", func(name string, v protoyaml.Value) {
		group, team := "group:"+o.name+"/"+o.lower(name), o.record(v)
		if first, twice := o.teams[group]; twice {
			o.failed(team.at.Errorf("the team %.60q is also at %s; keep one", name, first))
		}
		if o.teams[group] = team.at; !v.IsEmpty() {
			_, err := v.Fields(teamFields...)
			o.failed(err)
		}
		if parent != "" {
			o.addMember(team.at, parent, group)
		}
		o.addPeople(group, team, "members")
		o.addPeople(group, team, "maintainers")
		team.eachEntry("repos", func(repository string, v protoyaml.Value) {
			if level, err := v.Text(); repository == "" || strings.Contains(repository, "/") {
				o.failed(v.Errorf("%.60q is not a repository's name; write it without its organization", repository))
			} else if !o.failed(err) {
				o.grant(v.Position(), group, level, "/"+o.lower(repository))
			}
		})
		o.readTeams(team, group)
	})
}

func (o organization) grant(at protoyaml.Position, group, level, below string) {
	level = strings.ToLower(level)
	switch level = cmp.Or(map[string]string{"pull": "read", "push": "write"}[level], level); {
	case slices.Contains(gitHubLevels, level):
		o.addGrant(at, &pb.Grant{Principal: group, Role: gitHubRolePrefix + level, Resource: "/" + o.name + below})
	case level != "none":
		o.failed(at.Errorf("the permission is %.60q; use none, %s", level, strings.Join(gitHubLevels, ", ")))
	}
}
