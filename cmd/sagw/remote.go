package main

import (
	"cmp"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"sagw/internal/config"
	"sagw/internal/operator/api"
	"sagw/internal/operator/render"
	"sagw/internal/operator/report"
)

// A remote is a command that asks a running gateway and prints the answer.
type remote struct {
	use, short    string
	method, route string
	args          []api.Parameter // the query parameters that the arguments fill
	filters       []api.Parameter // those that flags do
	print         func(w io.Writer, body io.Reader) error
	textRoute     string            // where the gateway prints the answer itself, in place of print
	routeIfFlag   map[string]string // another route, if the switch of that name is on
}

var filterHelp = map[api.Parameter]string{
	api.ByVPN:    "only the VPN of this `NAME`",
	api.BySource: "only sources in this `PREFIX`",
	api.ByGroup:  "only groups in this `PREFIX`",
	api.ByRP:     "only those with this RP `ADDRESS`",
	api.ByPeer:   "only those from this peer `ADDRESS`",
}

// addSocketFlag lets the flag stand before or after a subcommand.
func addSocketFlag(cmd *cobra.Command) {
	cmd.PersistentFlags().String("socket", cmp.Or(os.Getenv("SAGW_SOCKET"), config.DefaultSocket), "the gateway's control socket `PATH`; also $SAGW_SOCKET")
}

func client(cmd *cobra.Command) api.Client {
	return api.Client{Socket: cmd.Flag("socket").Value.String()}
}

func (r remote) command() *cobra.Command {
	cmd := &cobra.Command{Use: r.use, Short: r.short, ValidArgsFunction: cobra.NoFileCompletions}
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		if len(args) != len(r.args) {
			return fmt.Errorf("usage: %s", cmd.UseLine())
		}
		return nil
	}
	addSocketFlag(cmd)
	asJSON := cmd.Flags().Bool("json", false, "print JSON, whose fields are stable")
	for _, name := range r.filters {
		cmd.Flags().String(string(name), "", filterHelp[name])
	}
	_ = cmd.RegisterFlagCompletionFunc("vpn", completeVPN) // fails for a command without the flag
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		query := url.Values{}
		for _, name := range r.filters {
			query.Set(string(name), cmd.Flag(string(name)).Value.String())
		}
		for i, name := range r.args {
			query.Set(string(name), strings.Trim(args[i], "(), ")) // so that "(S, G)" can be pasted
		}
		switch {
		case *asJSON:
			return r.ask(cmd, r.routeFor(cmd), query, copyAnswer)
		case r.textRoute != "":
			return r.ask(cmd, r.textRoute, query, copyAnswer)
		}
		return r.ask(cmd, r.routeFor(cmd), query, r.print)
	}
	return cmd
}

func (r remote) ask(cmd *cobra.Command, route string, query url.Values, print func(io.Writer, io.Reader) error) error {
	body, err := client(cmd).Open(cmd.Context(), cmp.Or(r.method, http.MethodGet), route, query)
	if err != nil {
		return err
	}
	defer body.Close()
	return print(cmd.OutOrStdout(), body)
}

func (r remote) routeFor(cmd *cobra.Command) string {
	for name, route := range r.routeIfFlag {
		if cmd.Flag(name).Value.String() == "true" {
			return route
		}
	}
	return r.route
}

func copyAnswer(w io.Writer, body io.Reader) error {
	if _, err := io.Copy(w, body); err != nil {
		return fmt.Errorf("the gateway's answer broke off: %w", err)
	}
	return nil
}

func completeVPN(cmd *cobra.Command, _ []string, _ string) (names []cobra.Completion, _ cobra.ShellCompDirective) {
	vpns, _ := api.List[api.VPN](cmd.Context(), client(cmd), "vpns", nil) // without a gateway there is nothing to offer
	for _, v := range vpns {
		names = append(names, v.Name)
	}
	return names, cobra.ShellCompDirectiveNoFileComp
}

// group returns a command that only holds others.
func group(use, short string, remotes ...remote) *cobra.Command {
	cmd := &cobra.Command{Use: use, Short: short, FParseErrWhitelist: cobra.FParseErrWhitelist{UnknownFlags: true}}
	addSocketFlag(cmd)
	var names []string
	for _, r := range remotes {
		sub := r.command()
		names = append(names, sub.Name())
		cmd.AddCommand(sub)
	}
	cmd.RunE = func(*cobra.Command, []string) error {
		return fmt.Errorf("usage: sagw %s %s", use, strings.Join(names, "|"))
	}
	return cmd
}

func showCommand() *cobra.Command {
	var remotes []remote
	for _, table := range report.Tables {
		r := remote{use: table.Name, short: table.Help, route: table.Name, filters: table.Filters, print: table.Rows.PrintJSON}
		if table.IsLarge {
			r.textRoute = table.TextRoute()
		}
		remotes = append(remotes, r)
	}
	remotes = append(remotes, remote{
		use: "config", short: "The config in effect, with its defaults and without passwords", filters: []api.Parameter{api.ByVPN},
		route: "config", textRoute: "config.toml",
	})
	return group("show", "List what a running gateway holds", remotes...)
}

func watchCommand() *cobra.Command {
	return remote{use: "watch", short: "Print events as they happen", route: "watch", filters: api.AllFilters, print: render.Events}.command()
}

func clearCommand() *cobra.Command {
	clearing := func(use, short string, args ...api.Parameter) remote {
		route := "clear/" + strings.Fields(use)[0]
		return remote{use: use, short: short, method: http.MethodPost, route: route, args: args, filters: []api.Parameter{api.ByVPN}, print: render.Result}
	}
	return group("clear", "Reset a peer, a cache or the counters",
		clearing("peer ADDRESS", "Reset the session with a BGP or MSDP peer", api.ByPeer),
		clearing("cache", "Forget the sources learned from MSDP and Registers"),
		clearing("counters", "Set the counters to zero and forget the rejections"),
	)
}
