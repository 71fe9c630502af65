package importer

import (
	"strings"

	"github.com/grantlog/grantlog/domain"
	"github.com/grantlog/grantlog/internal/textfile"
)

// FoundationaLLM reads an instance's role assignments.
func FoundationaLLM(in *Input, files []textfile.File) {
	for _, file := range files {
		for _, document := range in.documents(file) {
			store := in.record(document)
			if store.text("instanceid") == "" || !store.has("roleassignments") {
				in.failed(store.at.Errorf("expected instance_id and role_assignments; is this the instance's file of role assignments?"))
				continue
			}
			in.speaksOfGrants = true
			for _, item := range store.list("roleassignments") {
				in.addInstanceAssignment(in.record(item), "/instances/"+store.text("instanceid"))
			}
		}
	}
}

func (in *Input) addInstanceAssignment(r record, instance string) {
	if r.has("deleted") {
		if deleted, err := r.fields["deleted"].Bool(); in.failed(err) || deleted {
			return
		}
	}
	g := in.grantOf(r.at, assignment{r.text("principaltype"), r.text("principalid"), r.text("roledefinitionid"), r.text("scope"), ""})
	switch {
	case g == nil:
	case !strings.HasPrefix(domain.FoldCase(g.GetResource())+"/", domain.FoldCase(instance)+"/"):
		in.failed(r.at.Errorf("the scope %.200q is outside %.100q; correct one of them", g.GetResource(), instance))
	default:
		g.ExpiresAt = in.time(r.at, "expiration_date", r.text("expirationdate"))
		in.addGrant(r.at, g)
	}
}
