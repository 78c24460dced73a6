package main

import (
	"cmp"
	"errors"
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
)

// A remote is a command that asks a running gateway and prints the answer.
type remote struct {
	use, short    string
	method, route string
	args          []string // the query parameters that the arguments fill
	filters       []string // those that flags do
	print         func(w io.Writer, body io.Reader) error
	textRoute     string            // where the gateway prints the answer itself, if it can
	routeIfFlag   map[string]string // another route, if the switch of that name is on
}

var filterHelp = map[string]string{
	"vpn":    "only the VPN of this `NAME`",
	"source": "only sources in this `PREFIX`",
	"group":  "only groups in this `PREFIX`",
	"rp":     "only those with this RP `ADDRESS`",
	"peer":   "only those from this peer `ADDRESS`",
}

var allFilters = []string{"vpn", "source", "group", "rp", "peer"}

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
		cmd.Flags().String(name, "", filterHelp[name])
	}
	_ = cmd.RegisterFlagCompletionFunc("vpn", completeVPN) // fails for a command without the flag
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		query := url.Values{}
		for _, name := range r.filters {
			query.Set(name, cmd.Flag(name).Value.String())
		}
		for i, name := range r.args {
			query.Set(name, strings.Trim(args[i], "(), ")) // so that "(S, G)" can be pasted
		}
		if *asJSON {
			return r.ask(cmd, r.routeFor(cmd), query, copyAnswer)
		}
		if r.textRoute != "" {
			err := r.ask(cmd, r.textRoute, query, copyAnswer)
			if !errors.Is(err, api.ErrUnknownRoute) {
				return err
			}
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
	list := func(name, short string, print func(io.Writer, io.Reader) error, filters ...string) remote {
		return remote{use: name, short: short, route: name, print: print, filters: filters}
	}
	large := func(name, short string, print func(io.Writer, io.Reader) error) remote {
		r := list(name, short, print, allFilters...)
		r.textRoute = name + ".txt"
		return r
	}
	return group("show", "List what a running gateway holds",
		large("sources", "Active sources and where each is sent", render.Sources),
		list("peers", "BGP peers, MSDP peers and PIM neighbours", render.Peers, "vpn", "peer"),
		large("routes", "The BGP table", render.Routes),
		large("joins", "Join state, with packet counts where the gateway forwards", render.Joins),
		list("groups", "What hosts have joined by IGMP and MLD, and each interface's querier", render.Groups, "vpn", "source", "group", "peer"),
		list("senders", "Hosts that send on the LANs whose DR the gateway is", render.Senders, "vpn", "source", "group", "rp"),
		list("rps", "Which RP serves which groups, and the elected BSR", render.RPs, "vpn", "group", "rp", "peer"),
		list("rejected", "The latest rejections and their reasons", render.Rejected, allFilters...),
		list("vpns", "VPNs, their sizes and their problems", render.VPNs, "vpn"),
		list("differences", "Sources that MSDP carries and BGP does not, and the reverse", render.Differences, allFilters...),
		remote{
			use: "config", short: "The config in effect, with its defaults and without passwords", filters: []string{"vpn"},
			route: "config.toml", routeIfFlag: map[string]string{"json": "config"}, print: copyAnswer,
		},
	)
}

func watchCommand() *cobra.Command {
	return remote{use: "watch", short: "Print events as they happen", route: "watch", filters: allFilters, print: render.Events}.command()
}

func clearCommand() *cobra.Command {
	clearing := func(use, short string, args ...string) remote {
		route := "clear/" + strings.Fields(use)[0]
		return remote{use: use, short: short, method: http.MethodPost, route: route, args: args, filters: []string{"vpn"}, print: render.Result}
	}
	return group("clear", "Reset a peer, a cache or the counters",
		clearing("peer ADDRESS", "Reset the session with a BGP peer or, with --vpn, an MSDP peer", "peer"),
		clearing("cache", "Forget the sources learned from MSDP and Registers"),
		clearing("counters", "Set the counters to zero and forget the rejections"),
	)
}
