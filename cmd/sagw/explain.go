package main

import (
	"github.com/spf13/cobra"

	"sagw/internal/operator/render"
)

func explainCommand() *cobra.Command {
	return remote{
		use: "explain SOURCE GROUP", short: "Say why a source is, or is not, where it should be",
		route: "explain", args: []string{"source", "group"}, filters: []string{"vpn"}, print: render.Explanations,
	}.command()
}
