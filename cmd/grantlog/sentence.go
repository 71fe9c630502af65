package main

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/grantlog/grantlog/internal/protoyaml"
	pb "github.com/grantlog/grantlog/proto/grantlog/v1"
)

// sentence says what a change did, in the past tense and without its actor.
func sentence(change *pb.Change) string {
	switch kind := change.GetKind().(type) {
	case *pb.Change_PutRole:
		return "defined the role " + kind.PutRole.GetName() + labelled(": ", phrases(permissionPhrase(kind.PutRole), roleTraits(kind.PutRole)))
	case *pb.Change_DeleteRole:
		return "deleted the role " + kind.DeleteRole.GetName()
	case *pb.Change_AddActions:
		return "added to the catalog: " + phrases(kind.AddActions.GetActions()...)
	case *pb.Change_PutPrincipal:
		p := kind.PutPrincipal
		return "saved the principal " + p.GetId() + labelled(": ", phrases(
			either(p.Disabled, "disabled", "enabled"), either(p.External, "external", "internal"), attributePhrase(p.GetAttributes())))
	case *pb.Change_DeletePrincipal:
		return "deleted the principal " + kind.DeletePrincipal.GetId()
	case *pb.Change_AddMember:
		m := kind.AddMember
		return phrases(fmt.Sprintf("added %s to %s", m.GetMember(), m.GetGroup()), sourcePhrase(m.GetSource()))
	case *pb.Change_RemoveMember:
		m := kind.RemoveMember
		return phrases(fmt.Sprintf("removed %s from %s", m.GetMember(), m.GetGroup()), sourcePhrase(m.GetSource()))
	case *pb.Change_PutResource:
		return resourceSentence(kind.PutResource)
	case *pb.Change_DeleteResource:
		return "deleted the resource " + kind.DeleteResource.GetId() + ifSet(kind.DeleteResource.GetRecursive(), " and all below it")
	case *pb.Change_AddReference:
		return fmt.Sprintf("made %s refer to %s", kind.AddReference.GetFrom(), kind.AddReference.GetTo())
	case *pb.Change_RemoveReference:
		return fmt.Sprintf("removed the reference from %s to %s", kind.RemoveReference.GetFrom(), kind.RemoveReference.GetTo())
	case *pb.Change_Grant:
		g := kind.Grant
		return phrases(fmt.Sprintf("%s %s on %s to %s", either(&g.Deny, "denied", "granted"), g.GetRole(), g.GetResource(), g.GetPrincipal()),
			grantTerms(g))
	case *pb.Change_Revoke:
		r := kind.Revoke
		return phrases(fmt.Sprintf("%s %s on %s from %s", either(&r.Deny, "lifted the deny of", "revoked"), r.GetRole(), r.GetResource(), r.GetPrincipal()),
			sourcePhrase(r.GetSource()))
	case *pb.Change_SetScopePolicy:
		return scopePolicySentence(kind.SetScopePolicy)
	case *pb.Change_SetOption:
		if kind.SetOption.GetValue().AsInterface() == nil {
			return "removed the option " + kind.SetOption.GetName()
		}
		return fmt.Sprintf("set the option %s to %s", kind.SetOption.GetName(), valuePhrase(kind.SetOption.GetValue()))
	case *pb.Change_SetModel:
		return "replaced the model"
	case *pb.Change_SetIssuer:
		if kind.SetIssuer.GetUrl() == "" {
			return "stopped accepting tokens"
		}
		return fmt.Sprintf("accepted tokens from %s for %s", kind.SetIssuer.GetUrl(), phrases(kind.SetIssuer.GetAudiences()...))
	case *pb.Change_CreateKey:
		k := kind.CreateKey
		return phrases("created the key "+k.GetPrincipal(), labelled("of the kind ", k.GetKind()), labelled("for ", k.GetOwner()),
			labelled("until ", localTime(k.GetExpiresAt())))
	case *pb.Change_RevokeKey:
		return keyRevocation(kind.RevokeKey.GetPrincipal())
	case *pb.Change_RegisterTenant:
		return "registered the tenant " + kind.RegisterTenant.GetTenant()
	case *pb.Change_RegisterSigner:
		return "registered the signing key " + kind.RegisterSigner.GetPublicKey()
	case *pb.Change_ArchiveDecisions:
		return "archived old decisions of " + kind.ArchiveDecisions.GetTenant()
	case *pb.Change_RegisterChain:
		return fmt.Sprintf("started the decision chain %s for %s", kind.RegisterChain.GetChain(), kind.RegisterChain.GetTenant())
	}
	return unknownChange
}

const unknownChange = "made a change that this version of grantlog cannot read"

func keyRevocation(principal string) string { return "revoked the key " + principal }

func sourcePhrase(source string) string { return labelled("for the source ", source) }

// grantTerms says what limits a grant.
func grantTerms(g *pb.Grant) string {
	return phrases(
		ifSet(g.GetThisOnly(), "not below it"),
		labelled("from ", localTime(g.GetNotBefore())),
		labelled("until ", localTime(g.GetExpiresAt())),
		labelled("when ", g.GetWhen()),
		sourcePhrase(g.GetSource()))
}

// permissionPhrase says what a role allows.
func permissionPhrase(role *pb.Role) string {
	var blocks []string
	for _, p := range role.GetPermissions() {
		blocks = append(blocks, phrases(p.GetActions()...)+labelled(" except ", phrases(p.GetNotActions()...))+labelled(" when ", p.GetWhen()))
	}
	if len(role.GetIncludes()) > 0 {
		blocks = append(blocks, "all of "+phrases(role.GetIncludes()...))
	}
	return strings.Join(blocks, "; ")
}

func roleTraits(role *pb.Role) string {
	return phrases(
		labelled("id ", role.GetId()),
		labelled("in the list ", role.GetList()),
		ifSet(role.GetReach() != pb.Reach_REACH_UNSPECIFIED, "reach "+protoyaml.Word(role.GetReach())),
		ifSet(role.GetRequired(), "required"))
}

func resourceSentence(r *pb.PutResource) string {
	return "saved the resource " + r.GetId() + labelled(" under ", r.GetParent()) + labelled(": ", phrases(
		either(r.Personal, "personal", "shared"),
		either(r.Public, "public", "not public"),
		either(r.Hidden, "hidden", "not hidden"),
		inheritPhrase(r.GetInherit()),
		labelled("creator ", r.GetCreator()),
		attributePhrase(r.GetAttributes())))
}

func inheritPhrase(inherit map[string]bool) string {
	var parts []string
	for _, list := range slices.Sorted(maps.Keys(inherit)) {
		inherits := inherit[list]
		if list == "*" {
			parts = append(parts, either(&inherits, "inherits grants", "does not inherit grants"))
		} else {
			parts = append(parts, either(&inherits, "inherits ", "does not inherit ")+list)
		}
	}
	return phrases(parts...)
}

func scopePolicySentence(p *pb.ScopePolicy) string {
	scopes := phrases(
		either(p.Personal, "may be personal", "may not be personal"),
		either(p.Shared, "may be shared", "may not be shared"),
		either(p.Public, "may be public", "may not be public"))
	switch {
	case p.GetType() == "":
		return "set the default scope policy" + labelled(": ", scopes)
	case scopes == "":
		return "made " + p.GetType() + " follow the default scope policy"
	}
	return "set the scope policy of " + p.GetType() + ": " + scopes
}
