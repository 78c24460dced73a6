package main

import (
	"net/http"
	"os"

	"github.com/spf13/cobra"

	"sagw/internal/daemon"
	"sagw/internal/operator/render"
)

func reloadCommand() *cobra.Command {
	cmd := remote{
		use: "reload", short: "Apply the changes in the config file", method: http.MethodPost, route: "reload", print: render.Reload,
		// A route of its own, so that no lost or misspelt parameter can turn a dry run into a reload.
		routeIfFlag: map[string]string{"dry-run": "reload/dry-run"},
	}.command()
	cmd.Flags().Bool("dry-run", false, "only say which keys would change and which connections would reset")
	cmd.PreRunE = preferReloadSocket
	return cmd
}

// preferReloadSocket serves systemctl reload.
func preferReloadSocket(cmd *cobra.Command, _ []string) error {
	path := os.Getenv(daemon.ReloadSocketVariable)
	if path != "" && !cmd.Flag("socket").Changed {
		return cmd.Flags().Set("socket", path)
	}
	return nil
}
