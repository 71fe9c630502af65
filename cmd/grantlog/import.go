package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/grantlog/grantlog/internal/importer"
	"github.com/grantlog/grantlog/internal/modelfile"
	"github.com/grantlog/grantlog/internal/protoyaml"
	"github.com/grantlog/grantlog/internal/textfile"
	pb "github.com/grantlog/grantlog/proto/grantlog/v1"
)

func (c *cli) importCommand() *cobra.Command {
	return parentCommand(&cobra.Command{
		Use:   "import",
		Short: "Bring in what another system has exported",
		Long: `Bring in what another system has exported.

Nothing is written unless all of it would be accepted. Only what differs is sent, so a second run changes
nothing, and one that was interrupted can be repeated.`,
		Example: `  grantlog import csv grants.csv members.csv --dry-run
  grantlog import github-org ./config --prune`,
	}, c.importCSVCommand(), c.importGitHubCommand(), c.importFormatCommand(&cobra.Command{
		Use:   "azure FILE...",
		Short: "Import Azure's role definitions and assignments, as JSON from az or as the portal's CSV",
		Example: `  grantlog tenant create cloud --preset azure
  az role definition list > roles.json
  az role assignment list --all > assignments.json
  grantlog import azure roles.json assignments.json`,
	}, importer.Azure), c.importFormatCommand(&cobra.Command{
		Use:     "foundationallm FILE...",
		Short:   "Import FoundationaLLM's role assignments",
		Example: "  grantlog import foundationallm role-assignments.json",
	}, importer.FoundationaLLM), c.importFindableSettingsCommand())
}

func (c *cli) importCSVCommand() *cobra.Command {
	var options importer.CSVOptions
	cmd := c.importFormatCommand(&cobra.Command{
		Use:   "csv FILE...",
		Short: "Import grants or memberships from a spreadsheet",
		Long: `Import grants or memberships from a spreadsheet, saved as CSV.

Grants have the columns principal (or user, or group), role and resource, and may have deny, this only,
not before, expires and when. Memberships have group and member (or user).`,
		Example: `  grantlog import csv grants.csv --create-resources
  grantlog import csv hr.csv --source hr --prune --ignore-column Office`,
	}, func(in *importer.Input, files []textfile.File) { importer.CSV(in, files, options) })
	cmd.Flags().StringArrayVar(&options.Ignore, "ignore-column", nil, "a `COLUMN` to pass over; may be repeated")
	cmd.Flags().BoolVar(&options.CreateResources, "create-resources", false, "register, under /, each type:id that is not there")
	return cmd
}

func (c *cli) importGitHubCommand() *cobra.Command {
	var org string
	cmd := c.importFormatCommand(&cobra.Command{
		Use:   "github-org PATH...",
		Short: "Import GitHub organizations from Peribolos's org.yaml and teams.yaml, or folders of them",
		Example: `  grantlog import github-org ./config
  grantlog who-can write /kubernetes/website`,
	}, func(in *importer.Input, files []textfile.File) { importer.GitHub(in, files, org) })
	cmd.Flags().StringVar(&org, "org", "", "the organization's `NAME` (default: that of the folder with org.yaml)")
	return cmd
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
