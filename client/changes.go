package client

import pb "github.com/grantlog/grantlog/proto/grantlog/v1"

// PutRole defines a role that allows some actions. For other fields, here and below, set them on the result:
//
//	change := client.Grant("user:cy", "viewer", "/wiki")
//	change.GetGrant().ExpiresAt = timestamppb.New(end)
func PutRole(name string, actions ...string) *pb.Change {
	return &pb.Change{Kind: &pb.Change_PutRole{PutRole: &pb.Role{Name: name, Permissions: []*pb.Permission{{Actions: actions}}}}}
}

// PutResource registers a resource under a parent, or moves it there.
func PutResource(id, parent string) *pb.Change {
	return &pb.Change{Kind: &pb.Change_PutResource{PutResource: &pb.PutResource{Id: id, Parent: &parent}}}
}

// DeleteResource ends a resource that has no children, with its grants.
func DeleteResource(id string) *pb.Change {
	return &pb.Change{Kind: &pb.Change_DeleteResource{DeleteResource: &pb.DeleteResource{Id: id}}}
}

// Grant gives a principal a role on a resource and all below it.
func Grant(principal, role, resource string) *pb.Change {
	return &pb.Change{Kind: &pb.Change_Grant{Grant: &pb.Grant{Principal: principal, Role: role, Resource: resource}}}
}

// Revoke ends a grant.
func Revoke(principal, role, resource string) *pb.Change {
	return &pb.Change{Kind: &pb.Change_Revoke{Revoke: &pb.Revoke{Principal: principal, Role: role, Resource: resource}}}
}

// AddMember puts a principal in a group.
func AddMember(group, member string) *pb.Change {
	return &pb.Change{Kind: &pb.Change_AddMember{AddMember: &pb.Membership{Group: group, Member: member}}}
}

// RemoveMember takes a principal out of a group.
func RemoveMember(group, member string) *pb.Change {
	return &pb.Change{Kind: &pb.Change_RemoveMember{RemoveMember: &pb.Membership{Group: group, Member: member}}}
}
