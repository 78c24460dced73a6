package render

import (
	"cmp"
	"fmt"
	"io"
	"regexp"
	"strings"

	"sagw/internal/operator/api"
)

// Peers prints a list of api.Peer.
func Peers(w io.Writer, body io.Reader) error {
	type p = api.Peer
	return annotatedTable(w, body, peerTroubles,
		column[p]{"PROTOCOL", func(p *p) string { return p.Protocol }},
		column[p]{"VPN", func(p *p) string { return p.VPN }},
		column[p]{"PEER", func(p *p) string { return words(address(p.Address), labelled("on", p.Interface)) }},
		column[p]{"STATE", peerState},
		column[p]{"FOR", func(p *p) string { return span(p.Since) }},
		column[p]{"ENTRIES", func(p *p) string {
			return when(p.Protocol != api.PIM, fmt.Sprint(p.Entries)+when(p.StaleRoutes > 0, fmt.Sprintf(" (%d stale)", p.StaleRoutes)))
		}},
		column[p]{"RESETS", func(p *p) string { return when(p.Protocol != api.PIM, fmt.Sprint(p.Resets)) }},
		column[p]{"TIMERS", func(p *p) string {
			timer := func(name string, seconds int64) string {
				return when(seconds > 0, fmt.Sprintf("%s %ds", name, seconds))
			}
			return words(timer("hold", cmp.Or(p.HoldExpire, p.HoldTime)), timer("keepalive", p.KeepAliveExpire), timer("retry", p.ConnectRetryExpire), bfdTimer(p.BFD))
		}},
		column[p]{"DESCRIPTION", func(p *p) string { return words(p.Description) }},
	)
}

func peerState(p *api.Peer) string {
	state := words(p.State, when(p.NoMVPN, "(no MCAST-VPN)"), when(p.OtherMember, fmt.Sprintf("(member AS %d)", p.ASN)))
	if p.BFD == nil {
		return state
	}
	return fmt.Sprintf("%s (BFD %s)", state, p.BFD.State)
}

func bfdTimer(b *api.BFD) string {
	if b == nil || b.State != api.BFDUp {
		return ""
	}
	return fmt.Sprintf("bfd %dms", b.DetectionTimeMS)
}

// peerTroubles keeps what is wrong now apart from an error that is over.
func peerTroubles(p *api.Peer) (lines []string) {
	if p.Problem != "" {
		lines = problemLines("Problem: " + p.Problem)
	}
	problemTellsError := p.Problem != "" && (p.State != api.Established || strings.Contains(p.Problem, p.LastError))
	if p.LastError == "" || problemTellsError {
		return lines
	}
	ago := when(!p.LastErrorAt.IsZero(), ", "+span(p.LastErrorAt)+" ago")
	return append(lines, "Last error"+ago+": "+p.LastError)
}

// quoteOrLabel matches quotations too, so that what a peer wrote (RFC 9003) cannot start a line.
var quoteOrLabel = regexp.MustCompile(`"(?:[^"\\]|\\.)*"|\. (?:Fix|Also): `)

// problemLines gives each cause and each fix a line of its own.
func problemLines(problem string) (lines []string) {
	start := 0
	for _, match := range quoteOrLabel.FindAllStringIndex(problem, -1) {
		at := match[0]
		if problem[at] == '"' {
			continue
		}
		lines = append(lines, problem[start:at])
		start = at + len(". ")
	}
	return append(lines, problem[start:])
}
