package indented

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"sagw/internal/importer/router"
	"sagw/internal/importer/transcript"
)

// An instance is a VRF's MSDP while it is being read.
type instance struct {
	table    *router.VRF
	pending  []call       // put off until all peers are known
	defaults *router.Peer // what the peers inherit
	specs    map[filterPlace]filterSpec

	meshSources map[string]router.Setting[netip.Addr] // FRR has a local address for each mesh group
}

type direction string

const (
	inbound  direction = "in"
	outbound direction = "out"
)

type filterPlace struct {
	peer      *router.Peer
	direction direction
}

// A command is one form of an MSDP line. An ADDRESS in its pattern is that of a peer, unless ownAddress is set.
type command struct {
	pattern    string
	apply      func(call)
	addsPeer   bool
	ownAddress bool
}

// A call is a line that matched a command.
type call struct {
	*reader
	*instance
	arguments
	command command
	line    transcript.Line
	peer    *router.Peer
}

func (r *reader) instanceOf(vrf *router.VRF) *instance {
	if r.instances[vrf] == nil {
		r.instances[vrf] = &instance{
			table:       vrf,
			defaults:    &router.Peer{},
			specs:       map[filterPlace]filterSpec{},
			meshSources: map[string]router.Setting[netip.Addr]{},
		}
	}
	return r.instances[vrf]
}

// msdpLine takes a line of a VRF's MSDP. The peer is that of the enclosing block, or nil.
func (r *reader) msdpLine(vrf *router.VRF, peer *router.Peer, s *statement, w words, commands []command) {
	s.handled = true
	vrf.MSDPLines = append(vrf.MSDPLines, s.line)

	c := call{reader: r, instance: r.instanceOf(vrf), line: s.line, peer: peer, command: command{apply: noEquivalent}}
	for _, candidate := range commands {
		args, ok := w.match(candidate.pattern)
		if ok {
			c.command, c.arguments = candidate, args
			break
		}
	}
	if c.command.addsPeer {
		vrf.AddPeer(c.address)
	}
	c.pending = append(c.pending, c)
}

// msdpBlock reads "router msdp" of IOS XR and EOS, where each peer has a block.
func (r *reader) msdpBlock(block *statement, vrfCommands, peerCommands []command) {
	if len(block.words) > len(words{"router", "msdp"}) { // a whole path on one line, which is noted as a stray
		return
	}
	block.handled = true
	r.eachVRF(block, func(vrf *router.VRF, statements []*statement) {
		for _, s := range statements {
			header, isPeer := s.words.match("peer ADDRESS")
			if !isPeer {
				r.msdpLine(vrf, nil, s, s.words, vrfCommands)
				r.msdpLines(vrf, nil, s.descendants(), nil)
				continue
			}
			r.msdpLines(vrf, vrf.AddPeer(header.address), s.descendants(), peerCommands)
		}
	})
}

func (r *reader) msdpLines(vrf *router.VRF, peer *router.Peer, statements []*statement, commands []command) {
	for _, s := range statements {
		r.msdpLine(vrf, peer, s, s.words, commands)
	}
}

func (r *reader) finishMSDP(in *instance) {
	for _, c := range in.pending {
		c.run()
	}

	for _, peer := range in.table.Peers {
		peer.LocalAddress = peer.LocalAddress.
			Or(in.meshSources[peer.MeshGroup.Value]).
			Or(in.defaults.LocalAddress).
			Or(r.interfaces.towards(in.table.Name, peer.Address))
		peer.MaxSources = peer.MaxSources.Or(in.defaults.MaxSources)
		peer.Shutdown = peer.Shutdown || in.defaults.Shutdown
		peer.In = r.filter(in.filterOf(peer, inbound))
		peer.Out = r.filter(in.filterOf(peer, outbound))
	}
}

func (c call) run() {
	namesPeer := c.address.IsValid() && !c.command.ownAddress
	if namesPeer {
		c.peer = c.table.Peer(c.address)
	}
	if namesPeer && c.peer == nil {
		c.note("the input has no peer with this address")
		return
	}
	c.command.apply(c)
}

// filterOf lets a peer's own lists take the place of those for all peers, kind by kind.
func (in *instance) filterOf(peer *router.Peer, d direction) filterSpec {
	own, inherited := in.specs[filterPlace{peer, d}], in.specs[filterPlace{in.defaults, d}]

	spec := filterSpec{}
	maps.Copy(spec, inherited)
	maps.Copy(spec, own)

	for _, kind := range slices.Sorted(maps.Keys(inherited)) {
		if _, isReplaced := own[kind]; isReplaced {
			reason := fmt.Sprintf("for %v its own list is taken to replace this one; confirm that on the router", peer.Address)
			peer.Notes.Add(inherited[kind].line, reason)
		}
	}
	return spec
}
