// Package router holds what a router's config says about MSDP, in no vendor's terms.
package router

import (
	"net/netip"

	"sagw/internal/importer/policy"
	"sagw/internal/importer/transcript"
)

// A Router is all that was read from one config.
type Router struct {
	Hostname  string
	ASN       Setting[uint32]
	RouterID  Setting[netip.Addr]
	Neighbors []*Neighbor
	VRFs      []*VRF
	Notes     Notes

	RPChoice       RPChoice
	VRFsAreDevices bool // the names are those of Linux VRF devices

	vrfsByName map[string]*VRF
}

// An RPChoice is how a router chooses among static RPs whose groups overlap.
type RPChoice int

// The ways to choose an RP.
const (
	Undocumented RPChoice = iota
	LongestPrefix
	HighestAddress
)

// A Session is what BGP neighbours and MSDP peers have in common.
type Session struct {
	Address      netip.Addr
	ASN          Setting[uint32]
	LocalAddress Setting[netip.Addr]
	Description  string
	Password     *transcript.Line // where one is set; the password itself is never kept
	Shutdown     bool
	Notes        Notes
}

// A Neighbor is a BGP neighbour with an MVPN family.
type Neighbor struct {
	Session
	HoldTime        Setting[Seconds]
	TTLSecurity     Setting[uint32]
	Passive         bool
	ReflectorClient bool
}

// Seconds is the unit of every timer.
type Seconds uint32

// Global is the name of the VRF that is the global table.
const Global = ""

// A VRF is one routing table with its MSDP.
type VRF struct {
	Name                         string
	Description                  string
	RD                           Setting[string]
	ImportTargets, ExportTargets Targets
	RPs                          []RP
	RPDiscovery                  RPDiscovery
	SSM                          Setting[[]netip.Prefix]
	Notes                        Notes // which matter only if the VRF has MSDP peers

	OriginatorID Setting[netip.Addr]
	Timers       Timers
	MaxSources   Setting[uint32]
	WarnPercent  Setting[uint32]
	Limits       []Limit
	Originated   *Filter // of the sources that the router announces as their RP
	Peers        []*Peer
	MSDPLines    []transcript.Line

	peersByAddress map[netip.Addr]*Peer
}

// Targets are the route targets of one direction.
type Targets struct {
	Values  []string
	Problem *Note
}

// An RP is one static mapping of groups. The same address may have several.
type RP struct {
	Line    transcript.Line
	Address netip.Addr
	Groups  Setting[[]netip.Prefix]
}

// A Limit bounds the SAs of some sources.
type Limit struct {
	Sources    []netip.Prefix
	PerSource  bool
	MaxSources uint32
}

// Timers are those of an MSDP session.
type Timers struct {
	KeepAlive, Hold, ConnectRetry, SAHold Setting[Seconds]
}

// A Peer is an MSDP peer.
type Peer struct {
	Session
	MeshGroup  Setting[string]
	IsDefault  bool
	RPFFor     Setting[[]netip.Prefix]
	MaxSources Setting[uint32]
	Timers     Timers
	In, Out    Setting[*Filter]
}

// A Filter has the name of the lists or policies that it was made from.
type Filter struct {
	Name  string
	Rules policy.Filter
}

// VRF returns the VRF of that name, and adds it if it is new.
func (r *Router) VRF(name string) *VRF {
	if r.vrfsByName == nil {
		r.vrfsByName = map[string]*VRF{}
	}
	if r.vrfsByName[name] == nil {
		r.vrfsByName[name] = &VRF{Name: name, peersByAddress: map[netip.Addr]*Peer{}}
		r.VRFs = append(r.VRFs, r.vrfsByName[name])
	}
	return r.vrfsByName[name]
}

// SetHostname refuses a second name, which shows that the input is of two routers.
func (r *Router) SetHostname(line transcript.Line, name string) error {
	if r.Hostname != "" && r.Hostname != name {
		return line.Errorf("this is the config of %.64s, but that of %.64s came before; import one router at a time", name, r.Hostname)
	}
	r.Hostname = name
	return nil
}

// Peer returns the peer with that address, or nil.
func (v *VRF) Peer(address netip.Addr) *Peer { return v.peersByAddress[address] }

// AddPeer returns the peer with that address, and adds it if it is new.
func (v *VRF) AddPeer(address netip.Addr) *Peer {
	if v.Peer(address) == nil {
		v.peersByAddress[address] = &Peer{Session: Session{Address: address}}
		v.Peers = append(v.Peers, v.Peer(address))
	}
	return v.Peer(address)
}

// JoinMeshGroup marks a second group as a problem, since a peer of sagw is in one at most.
func (p *Peer) JoinMeshGroup(line transcript.Line, name string) {
	if p.MeshGroup.IsAbsent() || p.MeshGroup.Value == name {
		p.MeshGroup = Known(name)
		return
	}
	p.MeshGroup = Unknown[string](line, "the peer is in several mesh groups, and sagw takes one")
}

// StandardSSM is the range that is SSM in every VPN of sagw.
var StandardSSM = policy.SetOf(netip.MustParsePrefix("232.0.0.0/8"))
