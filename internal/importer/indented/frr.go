package indented

import (
	"net/netip"
	"slices"
	"strings"

	"sagw/internal/importer/policy"
	"sagw/internal/importer/router"
	"sagw/internal/importer/transcript"
)

var frrCommands = []command{
	{pattern: "peer ADDRESS source NAME REST", apply: setFRRPeerOptions, addsPeer: true},
	{pattern: "peer ADDRESS password REST", apply: setPassword},
	{pattern: "peer ADDRESS sa-filter NAME in", apply: filterOfName(inbound, byList)},
	{pattern: "peer ADDRESS sa-filter NAME out", apply: filterOfName(outbound, byList)},
	{pattern: "peer ADDRESS sa-limit NUMBER", apply: setPeerLimit},
	{pattern: "mesh-group NAME member ADDRESS", apply: joinMeshGroup, addsPeer: true},
	{pattern: "mesh-group NAME source ADDRESS", apply: setMeshSource, ownAddress: true},
	{pattern: "timers NUMBER NUMBER", apply: setFRRKeepAlive},
	{pattern: "timers NUMBER NUMBER NUMBER", apply: setAllTimers},
	{pattern: "originator-id REST", apply: setOriginator},
	{pattern: "shutdown", apply: shutDownAll},
}

// ReadFRR reads a config of FRR, in the older "ip msdp" syntax or under "router pim".
func ReadFRR(lines []transcript.Line) (*router.Router, error) {
	return read(lines, func(r *reader) {
		r.router.RPChoice = router.LongestPrefix
		r.router.VRFsAreDevices = true
		r.saList = (*reader).frrList

		global := r.vrf(router.Global)
		r.flatLines(r.root, global, frrCommands)
		for block, name := range r.root.each("vrf") {
			r.flatLines(block, r.vrf(name.at(0)), frrCommands)
		}

		for block, rest := range r.root.each("router pim") {
			vrf, _ := r.inVRF(rest, global)
			for s, w := range block.each("msdp") {
				r.msdpLine(vrf, nil, s, w, frrCommands)
			}
			for _, s := range block.children {
				r.pimLine(vrf, s.line, s.words)
			}
		}

		// BGP takes zebra's router id unless it has its own.
		for _, keywords := range []string{"router-id", "ip router-id"} {
			for s, rest := range r.root.each(keywords) {
				r.router.RouterID = router.ParseAddress(s.line, rest.String())
			}
		}
		r.readBGP()
	})
}

func setFRRPeerOptions(c call) {
	c.peer.LocalAddress = router.ParseAddress(c.line, c.name)

	args, hasAS := c.rest.match("as NAME")
	if hasAS {
		c.peer.ASN = router.ParseASN(c.line, args.name)
	} else if len(c.rest) > 0 {
		noEquivalent(c)
	}
}

func setMeshSource(c call) { c.meshSources[c.name] = router.Known(c.address) }

// setFRRKeepAlive takes the longer time for the hold time: FRR 8.4 reads the keepalive first, but saves it second.
func setFRRKeepAlive(c call) {
	setKeepAlive(c)
	t := c.timers()
	if t.KeepAlive.Value > t.Hold.Value {
		t.KeepAlive, t.Hold = t.Hold, t.KeepAlive
	}
}

func setAllTimers(c call) {
	setFRRKeepAlive(c)
	c.timers().ConnectRetry = c.seconds(2)
}

func shutDownAll(c call) { c.defaults.Shutdown = true }

// frrList reads an access list as pimd applies it, which is not always in the order written.
func (r *reader) frrList(name string) (policy.Filter, error) {
	entries, err := r.accessEntries(name)
	if err != nil {
		return nil, err
	}

	var asWritten, firstPass, secondPass policy.Filter
	for _, e := range entries {
		written, first, second := frrMatches(e)
		asWritten = append(asWritten, policy.Rule{Action: e.action, Match: written})
		firstPass = append(firstPass, policy.Rule{Action: e.action, Match: first})
		secondPass = append(secondPass, policy.Rule{Action: e.action, Match: second})
	}
	asWritten = append(asWritten, policy.DenyAll)
	applied := slices.Concat(firstPass, secondPass, policy.Filter{policy.DenyAll})

	if r.calculator.Agree(asWritten, applied) {
		return asWritten, nil
	}
	const reason = "FRR tries this list's entries in another order than written, and the filter follows FRR; see docs/migration.md"
	r.router.Notes.Add(entries[0].line, reason)
	return applied, nil
}

// frrMatches returns what an entry seems to match, and what it does match in each of pimd's two passes.
// The first pass tries only entries in Cisco's style, and ignores the wildcard of a standard one.
// The second tries every entry as for a /32 route to the group.
func frrMatches(e accessEntry) (written, first, second policy.Match) {
	ofGroup := policy.Everything.With(policy.Group, e.source)

	if e.extended {
		hostMask := policy.SetOf(netip.MustParsePrefix("255.255.255.255/32"))
		if hostMask.Minus(e.destination).IsEmpty() {
			second = ofGroup
		}
		return e.sourceAndGroup(), e.sourceAndGroup(), second
	}

	inZebraStyle := e.words.at(1) == "any" || strings.Contains(e.words.at(1), "/")
	if !inZebraStyle {
		lowest := e.source.Prefixes()[0].Addr()
		first = policy.Everything.With(policy.Group, policy.Range(lowest, lowest))
	}
	return ofGroup, first, ofGroup
}
