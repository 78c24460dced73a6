package main

import (
	"errors"
	"slices"

	"github.com/spf13/cobra"

	"sagw/internal/config"
	"sagw/internal/daemon/unit"
	"sagw/internal/settings"
)

func checkCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "check [FILE]", Short: "Report the errors and warnings in a config file",
		Long: "Report the errors and warnings in a config file.\n" +
			"The file that sagw.service runs is also checked against that unit's user, sandbox and capabilities.",
	}
	forService := cmd.Flags().Bool("service", false, "check against sagw.service whatever the file; with no file named, take the file that it runs")
	configFlag := addConfigFlag(cmd)
	cmd.Args = atMostOneFile
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		path := *configFlag
		if len(args) == 1 {
			path = args[0]
		}
		isNamed := len(args) == 1 || cmd.Flags().Changed("config")

		service, err := unit.Installed()
		switch {
		case !*forService:
			isServicesFile := err == nil && service.Runs(path)
			if !isServicesFile {
				service = nil
			}
		case err != nil:
			return err
		case !isNamed:
			path = service.ConfigPath()
		}
		return check(cmd, path, service)
	}
	return cmd
}

func atMostOneFile(cmd *cobra.Command, args []string) error {
	switch {
	case len(args) > 1:
		return errors.New("check takes one file; name the main one, and it reads those that it includes")
	case len(args) == 1 && cmd.Flags().Changed("config"):
		return errors.New("name the file once: either sagw check FILE or sagw check --config FILE")
	}
	return nil
}

// check judges the file alone if service is nil.
func check(cmd *cobra.Command, path string, service *unit.Unit) error {
	c, err := settings.Load(path)
	if err != nil {
		return err
	}
	var faults, unitWarnings config.Problems
	if service != nil {
		faults, unitWarnings, err = service.Check(c)
		if err != nil {
			return err
		}
	}

	warnings := slices.Concat(c.Warnings, unitWarnings)
	for _, warning := range warnings {
		cmd.PrintErrln("warning:", warning)
	}
	if len(faults) > 0 {
		return faults
	}
	cmd.Printf("%s is valid (VPNs: %d, BGP peers: %d, warnings: %d)\n", path, len(c.VPNs), len(c.BGP.Peers), len(warnings))
	return nil
}
