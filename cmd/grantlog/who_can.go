package main

import (
	"context"
	"slices"

	"github.com/spf13/cobra"

	"github.com/grantlog/grantlog/internal/pages"
	pb "github.com/grantlog/grantlog/proto/grantlog/v1"
)

func (c *cli) whoCanCommand() *cobra.Command {
	var request pb.ListPrincipalsRequest
	cmd := &cobra.Command{
		Use:   "who-can ACTION RESOURCE",
		Short: "List who may do an action to a resource",
		Long: `List who may do an action to a resource, with groups expanded.

A built-in group such as all:everyone is listed if its members need no grant of their own.`,
		Example: `  grantlog who-can read doc:salaries
  grantlog who-can read doc:salaries --at 2026-03-03
  grantlog who-can write folder:eng --kind group`,
	}
	cmd.Flags().StringVar(&request.Kind, "kind", "", "only principals of this `KIND`, such as user or group")
	c.atFlag(cmd.Flags(), &request.At)
	contextFlag(cmd.Flags(), &request.Context)
	return clientCommand(cmd, inTenant(func(ctx context.Context, s session, args []string) error {
		request.Tenant, request.Action, request.Resource = s.tenant, args[0], args[1]
		response, err := pages.All(ctx, s.Access.ListPrincipals, &request)
		if err != nil {
			return err
		}
		principals := slices.Concat(response.GetBuiltInGroups(), response.GetPrincipals())
		return c.list(response, column("PRINCIPAL", principals), "Nobody may "+request.Action+" "+request.Resource+
			". If that is a surprise, check the spelling of both; grantlog check --explain says why.")
	}))
}
