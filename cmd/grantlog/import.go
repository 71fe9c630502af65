package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/grantlog/grantlog/internal/modelfile"
	"github.com/grantlog/grantlog/internal/protoyaml"
	pb "github.com/grantlog/grantlog/proto/grantlog/v1"
)

func (c *cli) importCommand() *cobra.Command {
	return parentCommand(&cobra.Command{
		Use:     "import",
		Short:   "Bring in what another system has exported",
		Example: "  grantlog import findable-settings settings.json",
	}, c.importFindableSettingsCommand())
}

func (c *cli) importFindableSettingsCommand() *cobra.Command {
	var given pb.ApplyRequest
	cmd := &cobra.Command{
		Use:     "findable-settings FILE",
		Short:   "Replace the scope policy with the one in Findable's settings JSON",
		Example: "  grantlog import findable-settings settings.json --dry-run",
	}
	commandFlags(cmd.Flags(), &given)
	return clientCommand(cmd, func(ctx context.Context, s session, args []string) error {
		file, err := c.readFile(args[0])
		if err != nil {
			return err
		}
		settings, err := modelfile.FindableSettings(file)
		if err != nil {
			return err
		}
		return c.applyModel(ctx, s, settings, &given, func(current *pb.Schema) protoyaml.Command {
			return modelfile.Plan(&pb.Schema{ScopePolicies: current.GetScopePolicies()}, settings, modelfile.Options{Prune: true})
		})
	})
}
