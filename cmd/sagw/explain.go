package main

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"strings"

	"github.com/spf13/cobra"

	"sagw/internal/operator/api"
	"sagw/internal/operator/render"
	"sagw/internal/operator/story"
)

func explainCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "explain [SOURCE] GROUP", Short: "Say why a source is, or is not, where it should be",
		Long: "Say why a source is, or is not, where it should be. With a group alone, do so for each of its sources.\n" +
			"With --also, ask other gateways too, and follow the source from its site to this one.",
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	addSocketFlag(cmd)
	vpn := cmd.Flags().String("vpn", "", filterHelp[api.ByVPN])
	asJSON := cmd.Flags().Bool("json", false, "print JSON, whose fields are stable")
	also := cmd.Flags().StringSlice("also", nil, "ask the gateways at these HTTP `URL`s too")
	_ = cmd.RegisterFlagCompletionFunc("vpn", completeVPN) // the flag exists

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		addresses, urls := splitURLs(args, *also)
		q, err := parseQuestion(cmd, addresses)
		if err != nil {
			return err
		}
		q.VPN = *vpn
		if len(urls) == 0 {
			return explainHere(cmd, q, *asJSON)
		}
		return explainAcross(cmd, q, urls, *asJSON)
	}
	return cmd
}

// splitURLs lets several URLs follow one --also.
func splitURLs(args, also []string) (addresses, urls []string) {
	urls = also
	for _, arg := range args {
		if len(also) > 0 && strings.Contains(arg, "://") {
			urls = append(urls, arg)
		} else {
			addresses = append(addresses, arg)
		}
	}
	return addresses, urls
}

// parseQuestion takes "(S, G)" and "(*, G)" as they are pasted from other output.
func parseQuestion(cmd *cobra.Command, args []string) (q story.Question, err error) {
	fields := strings.FieldsFunc(strings.Join(args, " "), func(r rune) bool { return strings.ContainsRune("(), ", r) })
	if len(fields) == 0 || len(fields) > 2 {
		return q, fmt.Errorf("usage: %s", cmd.UseLine())
	}

	q.Group, err = parseAddress("group", fields[len(fields)-1])
	hasSource := len(fields) == 2 && fields[0] != "*"
	switch {
	case err != nil:
		return q, err
	case hasSource:
		q.Source, err = parseAddress("source", fields[0])
	case !q.Group.IsMulticast():
		err = fmt.Errorf("%v is not a group; usage: %s", q.Group, cmd.UseLine())
	}
	return q, err
}

func parseAddress(what, text string) (netip.Addr, error) {
	prefix, err := netip.ParsePrefix(text)
	if err == nil && prefix.IsSingleIP() {
		return prefix.Addr().Unmap(), nil
	}
	addr, err := netip.ParseAddr(text)
	if err != nil {
		return addr, fmt.Errorf("%s: %q is not an address", what, text)
	}
	return addr.Unmap(), nil
}

func explainHere(cmd *cobra.Command, q story.Question, asJSON bool) error {
	body, err := client(cmd).Open(cmd.Context(), http.MethodGet, "explain", q.Query())
	if err != nil {
		return err
	}
	defer body.Close()

	if !asJSON {
		return render.Explanations(cmd.OutOrStdout(), body)
	}
	_, err = io.Copy(cmd.OutOrStdout(), body)
	if err != nil {
		return fmt.Errorf("the gateway's answer broke off: %w", err)
	}
	return nil
}

func explainAcross(cmd *cobra.Command, q story.Question, urls []string, asJSON bool) error {
	var others []story.Gateway
	for _, url := range urls {
		port, err := api.ParsePort(url)
		if err != nil {
			return fmt.Errorf("--also: %w", err)
		}
		others = append(others, story.Gateway{Name: port.String(), Opener: port})
	}

	stories, untold, err := story.Gather(cmd.Context(), q, client(cmd), others)
	if err != nil {
		return err
	}
	if untold > 0 {
		cmd.PrintErrf("warning: only the first %d sources of the group are followed; name a source to follow another\n", story.MaxSources)
	}
	if asJSON {
		return json.NewEncoder(cmd.OutOrStdout()).Encode(stories)
	}

	texts := make([]string, len(stories))
	for i := range stories {
		texts[i] = render.Story(&stories[i])
	}
	_, err = io.WriteString(cmd.OutOrStdout(), strings.Join(texts, "\n"))
	return err
}
