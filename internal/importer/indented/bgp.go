package indented

import (
	"net/netip"
	"slices"
	"strings"

	"sagw/internal/importer/router"
	"sagw/internal/importer/transcript"
)

// A neighborLine is one setting of a neighbour, less the neighbour's name.
type neighborLine struct {
	line  transcript.Line
	words words
}

// neighbors holds the lines of each neighbour, peer group and template: those of the session and of the MVPN families.
type neighbors struct {
	names []string
	lines map[string][]neighborLine
}

// readBGP reads the AS, the router id, each VRF's block and the MVPN neighbours.
func (r *reader) readBGP() {
	all := neighbors{lines: map[string][]neighborLine{}}
	for block, rest := range r.root.each("router bgp") {
		if rest.at(1) == "vrf" && vrfName(rest.at(2)) != router.Global { // FRR
			vrfBlock(r.vrf(rest.at(2)), block)
			continue
		}

		r.setASN(block.line, rest.at(0))
		r.vrfBlocks(block, "vrf")
		for _, s := range block.children {
			r.readRouterID(s)
			all.read(s)
		}
	}

	for _, name := range all.names {
		address, err := netip.ParseAddr(name)
		if err == nil && address.Zone() == "" {
			r.addNeighbor(address, r.withInherited(all, name, 0))
		} else {
			r.noteUnnamedNeighbors(all, name)
		}
		if r.calculator.Err() != nil {
			const reason = "the config is too tangled to follow the groups of this neighbour and of those after it"
			r.router.Notes.Add(all.lines[name][0].line, reason)
			return
		}
	}
}

func (r *reader) setASN(line transcript.Line, text string) {
	asn, earlier := router.ParseASN(line, text), r.router.ASN
	if !earlier.IsAbsent() && earlier.Value != asn.Value {
		asn = router.Unknown[uint32](line, "the input has BGP in more than one AS")
	}
	r.router.ASN = asn
}

func (r *reader) readRouterID(s *statement) {
	w, _ := s.words.after("bgp")
	rest, ok := w.after("router-id")
	if ok {
		rest, _ = rest.after("interface")
		r.router.RouterID = r.interfaces.address(s.line, rest.String())
	}
}

func isMVPNFamily(w words) bool {
	return w.at(0) == "address-family" && w.at(2) == "mvpn" && w.at(3) != "vrf"
}

func (all *neighbors) add(name string, line transcript.Line, w words) {
	if all.lines[name] == nil {
		all.names = append(all.names, name)
	}
	all.lines[name] = append(all.lines[name], neighborLine{line, w})
}

// read takes a statement of "router bgp".
func (all *neighbors) read(s *statement) {
	w := s.words
	switch {
	case isMVPNFamily(w):
		for child, rest := range s.each("neighbor") {
			setting := rest.from(1)
			if setting.String() == "activate" {
				setting = w
			}
			all.add(rest.at(0), child.line, setting)
		}
	case w[0] == "neighbor":
		all.add(w.at(1), s.line, w.from(2))
		all.readBlock(w.at(1), s)
	case w[0] == "template":
		all.readBlock(w.at(1)+" "+w.at(2), s)
	case w[0] == "neighbor-group", w[0] == "session-group", w[0] == "af-group":
		all.readBlock(w[0]+" "+w.at(1), s)
	}
}

func (all *neighbors) readBlock(name string, block *statement) {
	for _, s := range block.children {
		if s.words[0] != "address-family" {
			all.add(name, s.line, s.words)
		}
		if isMVPNFamily(s.words) {
			all.add(name, s.line, s.words)
			all.readBlock(name, s)
		}
	}
}

// parentOf returns the name of the group or template that a line refers to.
func parentOf(w words) (name string, ok bool) {
	switch {
	case w.at(0) == "use", w.at(0) == "inherit":
		return w.at(1) + " " + w.at(2), true
	case w.at(0) == "peer-group" && len(w) == 2, w.startsWith("peer group") && len(w) == 3:
		return w[len(w)-1], true
	}
	return "", false
}

// withInherited returns the lines of a neighbour after those it inherits, so that its own prevail.
func (r *reader) withInherited(all neighbors, name string, depth int) []neighborLine {
	const maxInheritance = 8

	var inherited, own []neighborLine
	for _, l := range all.lines[name] {
		parent, inherits := parentOf(l.words)
		canFollow := inherits && all.lines[parent] != nil && depth < maxInheritance
		if canFollow && r.calculator.Spend(len(all.lines[parent])) {
			inherited = append(inherited, r.withInherited(all, parent, depth+1)...)
		} else {
			own = append(own, l)
		}
	}
	return append(inherited, own...)
}

func hasMVPN(lines []neighborLine) bool {
	return slices.ContainsFunc(lines, func(l neighborLine) bool { return isMVPNFamily(l.words) })
}

// noteUnnamedNeighbors notes a range of MVPN neighbours.
func (r *reader) noteUnnamedNeighbors(all neighbors, name string) {
	if strings.Contains(name, "/") && hasMVPN(r.withInherited(all, name, 0)) {
		r.router.Notes.Add(all.lines[name][0].line, "sagw needs the address of each neighbour")
	}
}

func (r *reader) addNeighbor(address netip.Addr, lines []neighborLine) {
	if !hasMVPN(lines) {
		return
	}

	n := &router.Neighbor{Session: router.Session{Address: address}}
	for _, l := range lines {
		if !r.sessionLine(&n.Session, l) && !neighborOption(n, l.words) {
			n.Notes.Add(l.line, router.NoEquivalent)
		}
	}
	r.router.Neighbors = append(r.router.Neighbors, n)
}

func (r *reader) sessionLine(s *router.Session, l neighborLine) (known bool) {
	rest := l.words.from(1)
	switch l.words.at(0) {
	case "remote-as":
		s.ASN = router.ParseASN(l.line, rest.at(0))
	case "description":
		s.Description = rest.String()
	case "password":
		s.Password = &l.line
	case "shutdown":
		s.Shutdown = true
	case "update-source":
		s.LocalAddress = r.interfaces.address(l.line, rest.String())
		if s.Address.Is6() && s.LocalAddress.Value.Is4() {
			s.LocalAddress = router.Unknown[netip.Addr](l.line, "the importer reads only the IPv4 addresses of interfaces")
		}
	default:
		return false
	}
	return true
}

// impliedForNeighbors are the first words of lines that ask for nothing that sagw lacks.
var impliedForNeighbors = []string{"", "address-family", "send-community", "ebgp-multihop", "exit-peer-session", "exit-peer-policy"}

func neighborOption(n *router.Neighbor, w words) (known bool) {
	if args, ok := w.match("timers NUMBER NUMBER"); ok {
		n.HoldTime = router.Known(router.Seconds(args.numbers[1]))
		return true
	}
	if args, ok := w.match("ttl-security hops NUMBER"); ok {
		n.TTLSecurity = router.Known(args.numbers[0])
		return true
	}

	switch w.String() {
	case "route-reflector-client":
		n.ReflectorClient = true
	case "transport connection-mode passive", "session-open-mode passive-only":
		n.Passive = true
	case "peer-group":
	default:
		return slices.Contains(impliedForNeighbors, w.at(0))
	}
	return true
}
