package web

import (
	"cmp"
	"fmt"
	"hash/fnv"
	"io"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"unicode"
)

// maxCausesOfKind keeps the list short when every failure has a text of its own. The rarer causes share one more line.
const maxCausesOfKind = 4

// A cause is one line of "what is wrong": all findings of a kind whose texts differ only in addresses, numbers and names.
type cause struct {
	ID       string   `json:"id"`
	Kind     kind     `json:"kind"`
	Severity severity `json:"severity"`
	Count    int      `json:"count"` // of peers, VPNs or joins, as the kind has it
	VPNs     int      `json:"vpns"`

	// The first finding stands for all.
	Text   string     `json:"text"`
	VPN    string     `json:"vpn,omitempty"`
	Peer   netip.Addr `json:"peer,omitzero"`
	IsRest bool       `json:"rest,omitempty"` // it stands for the rarer causes

	lines []*vpnLine
}

// causeID is the same on each survey, so that a link to a cause can be shared.
func causeID(f *finding, vpnName string) string {
	hash := fnv.New64a()
	for word := range strings.FieldsSeq(f.text) {
		isParticular := strings.ContainsFunc(word, unicode.IsDigit) || strings.HasPrefix(word, `"`) || strings.Trim(word, ":,;.") == vpnName
		if !isParticular {
			_, _ = io.WriteString(hash, word+" ")
		}
	}
	return fmt.Sprintf("%s-%x", f.kind, hash.Sum64())
}

// count adds a finding's peer, VPN or joins. A VPN counts once, however many findings it has.
func (f *finding) count(before int, isNewVPN bool) int {
	switch {
	case f.kind == joinsWaiting, f.kind == joinsSilent:
		return before + f.joins
	case f.kind.countsVPNs() && !isNewVPN:
		return before
	}
	return before + 1
}

// record files findings under their causes. The line is nil for those that belong to no VPN.
func (s *surveyor) record(line *vpnLine, findings []finding) {
	vpnName := ""
	if line != nil {
		vpnName = line.Name
	}
	for _, f := range findings {
		id := causeID(&f, vpnName)
		c := s.causesByID[id]
		if c == nil {
			c = &cause{ID: id, Kind: f.kind, Severity: f.kind.severity(), Text: f.text, VPN: vpnName, Peer: f.peer}
			s.causesByID[id] = c
		}

		isNewVPN := line != nil && c.include(line)
		c.Count = f.count(c.Count, isNewVPN)
		if line != nil {
			s.markInTrouble(line, &f)
		}
	}
}

// include reports whether the VPN is new to the cause.
func (c *cause) include(line *vpnLine) bool {
	if slices.Contains(line.causes, c.ID) {
		return false
	}
	line.causes = append(line.causes, c.ID)
	c.lines = append(c.lines, line)
	c.VPNs++
	return true
}

func (s *surveyor) markInTrouble(line *vpnLine, f *finding) {
	if line.Severity == healthy {
		s.totals.VPNsInTrouble++
		line.Trouble = map[kind]int{}
	}
	line.Severity = max(line.Severity, f.kind.severity())

	isNewKind := line.Trouble[f.kind] == 0
	if isNewKind {
		line.causes = append(line.causes, string(f.kind))
	}
	line.Trouble[f.kind] = f.count(line.Trouble[f.kind], isNewKind)
}

func (s *surveyor) rankCauses() {
	commonestFirst := slices.SortedFunc(maps.Values(s.causesByID), func(a, b *cause) int {
		return cmp.Or(cmp.Compare(b.Count, a.Count), cmp.Compare(a.ID, b.ID))
	})
	for _, k := range kinds {
		ofKind := slices.DeleteFunc(slices.Clone(commonestFirst), func(c *cause) bool { return c.Kind != k })
		if len(ofKind) > maxCausesOfKind+1 {
			ofKind = append(ofKind[:maxCausesOfKind], merge(ofKind[maxCausesOfKind:]))
		}
		s.causes = append(s.causes, ofKind...)
	}
}

// merge makes one line of several causes of a kind.
func merge(causes []*cause) *cause {
	first := causes[0]
	rest := &cause{
		ID: string(first.Kind) + "-rest", Kind: first.Kind, Severity: first.Severity,
		Text: first.Text, VPN: first.VPN, Peer: first.Peer, IsRest: true,
	}
	for _, c := range causes {
		rest.Count += c.Count
		for _, line := range c.lines {
			rest.include(line)
		}
	}
	if rest.Kind.countsVPNs() {
		rest.Count = rest.VPNs
	}
	return rest
}
