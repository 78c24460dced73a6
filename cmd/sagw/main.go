// Command sagw converts between MSDP Source-Active messages and BGP MVPN Source Active routes.
package main

import (
	"errors"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"runtime/debug"
	"syscall"

	"github.com/spf13/cobra"

	"sagw/internal/config"
	"sagw/internal/daemon"
	"sagw/internal/demo"
	"sagw/internal/forwarding"
)

// version is set by the linker in a release build.
var version string

// The unit acts on these exit codes.
const (
	exitNotConfigured = 6  // as in the LSB
	exitRestartWanted = 75 // EX_TEMPFAIL
)

func main() {
	forwarding.RunHolderIfAsked()
	err := rootCommand().Execute()
	if err == nil {
		return
	}
	if errors.Is(err, daemon.ErrRestartWanted) {
		os.Exit(exitRestartWanted)
	}
	fmt.Fprintln(os.Stderr, err)
	if errors.Is(err, daemon.ErrNotConfigured) {
		os.Exit(exitNotConfigured)
	}
	os.Exit(1)
}

func currentVersion() string {
	if version != "" {
		return version
	}
	info, ok := debug.ReadBuildInfo()
	if ok && info.Main.Version != "(devel)" {
		return info.Main.Version
	}
	return "devel"
}

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:           "sagw",
		Short:         "A gateway between MSDP and BGP MVPN Source Active routes (RFC 9081)",
		Version:       fmt.Sprintf("sagw %s (%s, %s/%s)", currentVersion(), runtime.Version(), runtime.GOOS, runtime.GOARCH),
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.SetVersionTemplate("{{.Version}}\n")
	root.Flags().Bool("version", false, "print the version") // or cobra would take -v for it too
	root.SetOut(os.Stdout)
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w; see %s --help", err, cmd.CommandPath())
	})
	root.AddCommand(runCommand(), checkCommand(), demoCommand(), showCommand(), explainCommand(), watchCommand(), reloadCommand(), clearCommand())
	root.AddCommand(importCommand())
	root.AddCommand(&cobra.Command{
		Use: "version", Short: "Print the version", Args: cobra.NoArgs,
		Run: func(cmd *cobra.Command, _ []string) { cmd.Println(root.Version) },
	})
	return root
}

func addConfigFlag(cmd *cobra.Command) (path *string) {
	return cmd.Flags().StringP("config", "c", config.DefaultPath, "the config `FILE`")
}

func runCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "run", Short: "Run the gateway", Args: cobra.NoArgs,
		Long: "Run the gateway. SIGHUP reloads the config. SIGTERM and SIGINT stop it and withdraw its routes.\n" +
			"SIGUSR2 stops it for an upgrade: peers keep its routes until it is back.",
	}
	path := addConfigFlag(cmd)
	cmd.RunE = func(*cobra.Command, []string) error { return daemon.Run(*path, currentVersion(), os.Stderr) }
	return cmd
}

func demoCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "demo", Short: "Watch a source cross between two gateways on loopback; needs no root", Args: cobra.NoArgs}
	once := cmd.Flags().Bool("once", false, "exit after the crossing: 0 if it was seen")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		ctx, stop := signal.NotifyContext(cmd.Context(), syscall.SIGINT, syscall.SIGTERM)
		defer stop()
		return demo.Run(ctx, cmd.OutOrStdout(), currentVersion(), *once)
	}
	return cmd
}
