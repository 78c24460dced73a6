package main

import (
	"errors"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"sagw/internal/importer"
)

func importCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "import FILE...", Short: "Print a config for the MSDP of a router's saved config",
		Long: "Print a config for the MSDP of a router's saved config: Cisco IOS, IOS XE, IOS XR or NX-OS, Junos, Arista EOS or FRR.\n" +
			"Several files are pieces of one router's config, and - is standard input.\n" +
			"Comments in the output mark what is NOT CARRIED OVER and what to FILL IN. No password is printed.",
		Example: "  sagw import pe1.cfg > config.toml\n  sagw check config.toml",
		Args: func(_ *cobra.Command, paths []string) error {
			if len(paths) == 0 {
				return errors.New("name a router's config file, or - for standard input; see sagw import --help")
			}
			return nil
		},
	}

	ids := importer.DialectIDs()
	dialectID := cmd.Flags().String("dialect", "", "read the input as `NAME` and do not detect it: "+strings.Join(ids, ", "))
	_ = cmd.RegisterFlagCompletionFunc("dialect", cobra.FixedCompletions(ids, cobra.ShellCompDirectiveNoFileComp)) // the flag exists
	cmd.RunE = func(cmd *cobra.Command, paths []string) error { return runImport(cmd, paths, *dialectID) }
	return cmd
}

func runImport(cmd *cobra.Command, paths []string, dialectID string) error {
	var dialect *importer.Dialect
	var err error
	if dialectID != "" {
		dialect, err = importer.FindDialect(dialectID)
	}
	if err != nil {
		return err
	}

	files, err := importer.ReadFiles(paths, cmd.InOrStdin())
	if err != nil {
		return err
	}
	result, err := importer.Import(files, dialect)
	if err != nil {
		return err
	}
	if _, err := io.WriteString(cmd.OutOrStdout(), result.TOML); err != nil {
		return err
	}

	cmd.PrintErrf("read as %s (VPNs: %d, MSDP peers: %d, BGP peers: %d, not carried over: %d, to fill in: %d)\n",
		result.Dialect.Name, result.VPNs, result.MSDPPeers, result.BGPPeers, result.NotCarried, result.ToFillIn)
	if result.ToFillIn > 0 {
		cmd.PrintErrln("sagw check fails until each place marked FILL IN is settled")
	}
	return nil
}
