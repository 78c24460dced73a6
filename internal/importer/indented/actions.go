package indented

import (
	"cmp"
	"net/netip"
	"strings"

	"sagw/internal/importer/policy"
	"sagw/internal/importer/router"
)

// This file has what MSDP commands do. Each dialect's file says how they are spelled.

func (c call) note(reason string) {
	if c.peer != nil {
		c.peer.Notes.Add(c.line, reason)
	} else {
		c.table.Notes.Add(c.line, reason)
	}
}

// subject is the peer that the line is about, or else the defaults of all peers.
func (c call) subject() *router.Peer { return cmp.Or(c.peer, c.defaults) }

func (c call) timers() *router.Timers {
	if c.peer != nil {
		return &c.peer.Timers
	}
	return &c.table.Timers
}

func (c call) seconds(i int) router.Setting[router.Seconds] {
	return router.Known(router.Seconds(c.numbers[i]))
}

func noEquivalent(c call) { c.note(router.NoEquivalent) }

func because(reason string) func(call) { return func(c call) { c.note(reason) } }

// alwaysSo is for a line that asks for what sagw does anyway.
func alwaysSo(call) {}

func setDescription(c call) { c.peer.Description = c.rest.String() }
func setPassword(c call)    { c.peer.Password = &c.line }
func setShutdown(c call)    { c.peer.Shutdown = true }
func clearShutdown(c call)  { c.peer.Shutdown = false }
func setRemoteAS(c call)    { c.peer.ASN = router.ParseASN(c.line, c.name) }
func setDefaultPeer(c call) { c.peer.IsDefault = true }
func joinMeshGroup(c call)  { c.peer.JoinMeshGroup(c.line, c.name) }
func setPeerLimit(c call)   { c.subject().MaxSources = router.Known(c.numbers[0]) }
func setVRFLimit(c call)    { c.table.MaxSources = router.Known(c.numbers[0]) }
func setRetry(c call)       { c.timers().ConnectRetry = c.seconds(0) }
func setSAHold(c call)      { c.timers().SAHold = c.seconds(0) }

func setKeepAlive(c call) {
	c.timers().KeepAlive = c.seconds(0)
	c.timers().Hold = c.seconds(1)
}

func setSource(c call) {
	c.subject().LocalAddress = c.interfaces.address(c.line, c.rest.String())
}

func setOriginator(c call) {
	c.table.OriginatorID = c.interfaces.address(c.line, c.rest.String())
}

func addSourceLimit(c call) {
	limit := router.Limit{Sources: []netip.Prefix{c.prefix}, MaxSources: c.numbers[0]}
	if limit.MaxSources == 0 {
		c.note("a limit of sagw is at least 1; deny these sources in filter_in")
		return
	}
	c.table.Limits = append(c.table.Limits, limit)
}

// setPeerOptions reads the "connect-source INTERFACE" and "remote-as AS" after a peer's address.
func setPeerOptions(c call) {
	before, as, hasAS := strings.Cut(c.rest.String(), "remote-as ")
	as, after, _ := strings.Cut(as, " ")
	if hasAS {
		c.peer.ASN = router.ParseASN(c.line, as)
	}

	others := strings.TrimSpace(before + after)
	source, hasSource := strings.CutPrefix(others, "connect-source ")
	if hasSource {
		c.peer.LocalAddress = c.interfaces.address(c.line, source)
	} else if others != "" {
		noEquivalent(c)
	}
}

// setRPFPeer makes the peer the default peer of the RPs in a prefix list.
func setRPFPeer(c call) {
	rps, err := c.permittedPrefixes((*reader).rpPrefixList, c.name, policy.RP)
	c.peer.RPFFor = router.Outcome(c.line, rps, err)
}

func (c call) addFilter(d direction, lists words) {
	place := filterPlace{c.subject(), d}
	if c.specs[place] == nil {
		c.specs[place] = filterSpec{}
	}
	c.specs[place].add(c.line, lists)
}

// filterOfRest is for a command that ends in words such as "list 101 rp-list 10".
func filterOfRest(d direction) func(call) {
	return func(c call) { c.addFilter(d, c.rest) }
}

// filterOfName is for a command that names one list without saying of what kind.
func filterOfName(d direction, kind filterKind) func(call) {
	return func(c call) { c.addFilter(d, words{string(kind), c.name}) }
}
