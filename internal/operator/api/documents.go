// Package api defines the JSON documents that the command line, the status page, the metrics and other gateways read, and
// how they travel. It knows no running gateway. The field names are a released interface.
package api

import (
	"net/netip"
	"strings"
	"time"

	"sagw/internal/drop"
	"sagw/internal/operator/text"
)

// A Reason says why something was dropped, withheld or delayed.
type Reason struct {
	Name      string `json:"name"`
	Text      string `json:"text"`
	ConfigKey string `json:"config_key,omitempty"`
	Fix       string `json:"fix,omitempty"`
}

// ReasonOf returns the zero Reason for drop.None.
func ReasonOf(r drop.Reason) Reason {
	return Reason{Name: r.String(), Text: r.Text(), ConfigKey: r.Key(), Fix: r.Fix()}
}

// Why says it in one line, and is empty for the zero Reason.
func (r Reason) Why() string {
	return text.When(r.Name != "", r.Name+": "+r.Text+text.When(r.ConfigKey != "", " (see "+r.ConfigKey+")"))
}

// A Source is one active (S,G) with its chosen origin.
type Source struct {
	VPN       string       `json:"vpn"`
	Source    netip.Addr   `json:"source"`
	Group     netip.Addr   `json:"group"`
	Origin    string       `json:"origin"` // register, msdp or bgp
	RP        netip.Addr   `json:"rp,omitzero"`
	Peer      netip.Addr   `json:"peer,omitzero"`
	Expires   time.Time    `json:"expires,omitzero"`
	Origins   int          `json:"origins"`
	Announced bool         `json:"announced"`                // as a route of ours
	BGPPeers  int          `json:"bgp_peers"`                // that are sent that route
	NotInBGP  Reason       `json:"not_sent_to_bgp,omitzero"` // why none is
	SentTo    []netip.Addr `json:"sent_to"`
	Only      string       `json:"only,omitempty"` // msdp or bgp, if the other does not know it
}

// A Route is one path in the BGP table.
type Route struct {
	Family      string       `json:"family"`
	Type        string       `json:"type"` // the MCAST-VPN route type, or prefix
	RD          string       `json:"rd"`
	Source      netip.Addr   `json:"source,omitzero"`
	Group       netip.Addr   `json:"group,omitzero"`
	Prefix      netip.Prefix `json:"prefix,omitzero"`
	SourceAS    uint32       `json:"source_as,omitempty"`
	Originator  netip.Addr   `json:"originator,omitzero"`
	Root        netip.Addr   `json:"root,omitzero"`     // of the tunnel that a Leaf route answers, whose RD, source and group it has
	Answers     string       `json:"answers,omitempty"` // the type of the route in a Leaf route's key
	RP          netip.Addr   `json:"rp,omitzero"`
	NextHop     netip.Addr   `json:"next_hop"`
	ASPath      string       `json:"as_path,omitempty"` // member ASes of a confederation are in brackets
	LocalPref   uint32       `json:"local_pref"`
	Communities []string     `json:"communities"`
	Tunnel      string       `json:"tunnel,omitempty"`
	Peer        netip.Addr   `json:"peer,omitzero"`
	VPN         string       `json:"vpn,omitempty"` // that originates it here
	ImportedBy  []string     `json:"imported_by"`
	Stale       bool         `json:"stale,omitempty"`
	Passage     *Passage     `json:"asbr,omitempty"` // at an ASBR, if the route is for it to pass on

	GatewayAddress *GatewayAddress `json:"gateway_address,omitempty"` // if the S-PMSI route is an address route
}

// A Join is the join state of one flow. A (*,G) row has no source.
type Join struct {
	VPN         string       `json:"vpn"`
	Source      netip.Addr   `json:"source,omitzero"`
	Group       netip.Addr   `json:"group"`
	State       string       `json:"state"`     // joined, waiting, leaving, any_source or no_receivers
	Receivers   []string     `json:"receivers"` // interfaces, and "static" for a join without one
	RemoteJoins int          `json:"remote_joins"`
	Prefix      netip.Prefix `json:"upstream_prefix,omitzero"`
	PE          netip.Addr   `json:"upstream_pe,omitzero"`
	Interface   string       `json:"upstream_interface,omitempty"`
	Neighbor    netip.Addr   `json:"upstream_neighbor,omitzero"`
	RD          string       `json:"rd,omitempty"` // of our Source Tree Join
	SourceAS    uint32       `json:"source_as,omitempty"`
	Targets     []string     `json:"targets,omitempty"`
	Reason      Reason       `json:"reason,omitzero"`
	Forwarded   *Counts      `json:"forwarded,omitempty"`
	Traffic     *Traffic     `json:"traffic,omitempty"`
	Avoids      *AvoidedPE   `json:"avoided_pe,omitempty"`
	LeftToRival []string     `json:"left_to_rival_on,omitempty"` // the interfaces on which another router ignores our Assert
	Selective   *Selective   `json:"selective,omitempty"`
	ByRegister  bool         `json:"by_register,omitempty"` // its packets are taken out of Registers, and not yet from the source tree
}

// Counts are what the kernel has forwarded.
type Counts struct {
	Packets uint64 `json:"packets"`
	Bytes   uint64 `json:"bytes"`
}

// A Record is something that happened to a source, a message or a connection: it was dropped for a reason or, without
// one, removed.
type Record struct {
	VPN    string     `json:"vpn"`
	Source netip.Addr `json:"source,omitzero"`
	Group  netip.Addr `json:"group,omitzero"`
	Origin string     `json:"origin"` // register, msdp, bgp, pim, igmp, join or sender
	Peer   netip.Addr `json:"peer,omitzero"`
	RP     netip.Addr `json:"rp,omitzero"`
	Reason Reason     `json:"reason,omitzero"`
	Detail string     `json:"detail,omitempty"` // of the latest time
	Last   time.Time  `json:"last"`
	Count  uint64     `json:"count"`
}

// A VPN is one VPN's state and counters.
type VPN struct {
	Name                string       `json:"name"`
	Description         string       `json:"description,omitempty"`
	RD                  string       `json:"rd"`
	GlobalTable         bool         `json:"global_table"`
	ObserveOnly         bool         `json:"observe_only"`
	ImportTargets       []string     `json:"import_targets"`
	ExportTargets       []string     `json:"export_targets"`
	Up                  bool         `json:"up"`
	Restarts            uint64       `json:"restarts"`          // after an internal error, since the gateway started
	Problems            []string     `json:"problems"`          // why it is not
	Warnings            []string     `json:"warnings"`          // what is wrong around it, although it may be up
	RPTSPT              bool         `json:"rpt_spt,omitempty"` // another PE runs it in rpt-spt mode
	CannotForward       bool         `json:"cannot_forward,omitempty"`
	YieldsDR            bool         `json:"yields_dr,omitempty"`
	YieldsDROn          []Concession `json:"yields_dr_on,omitempty"`
	Impaired            bool         `json:"impaired,omitempty"`             // it asks other sites to prefer its partner
	UnreachablePrefixes int          `json:"unreachable_prefixes,omitempty"` // local ones, which are not announced

	Sources         int            `json:"sources"`
	MaxSources      int            `json:"max_sources"`
	SourcesByOrigin map[string]int `json:"sources_by_origin"`
	OnlyMSDP        int            `json:"only_msdp"`
	OnlyBGP         int            `json:"only_bgp"`
	Routes          int            `json:"routes"`
	MaxRoutes       int            `json:"max_routes,omitempty"`
	RoutesDelayed   int            `json:"routes_delayed"`
	RoutesMarked    int            `json:"routes_marked"`
	NearlyFull      []Allowance    `json:"nearly_full,omitempty"` // some of those at warn_percent
	NearlyFullCount int            `json:"nearly_full_count"`
	ToBGP           uint64         `json:"converted_to_bgp"`
	ToMSDP          uint64         `json:"converted_to_msdp"`

	Joins        int            `json:"joins"`
	MaxJoins     int            `json:"max_joins"`
	JoinRoutes   int            `json:"join_routes"`
	JoinsWaiting map[string]int `json:"joins_waiting"`          // by reason
	JoinsSilent  map[string]int `json:"joins_silent,omitempty"` // those of which nothing arrives, by reason
	Prefixes     int            `json:"upstream_prefixes"`
	Members      []Member       `json:"members"`

	IGMP *IGMP `json:"igmp,omitempty"` // absent unless vpn.pim.igmp is set

	Tunnel *Tunnel `json:"tunnel,omitempty"`

	Senders    int               `json:"senders,omitempty"` // on the LANs whose DR the gateway is
	MaxSenders int               `json:"max_senders,omitempty"`
	SAData     map[string]uint64 `json:"sa_data,omitempty"` // packets in SAs: received, sent and delivered

	RPMappings map[string]int `json:"rp_mappings"` // by origin
	RPChanges  uint64         `json:"rp_mapping_changes"`
	BSRs       int            `json:"bsrs_elected"`

	PIMReceived map[string]uint64 `json:"pim_received,omitempty"` // messages by type
	PIMSent     map[string]uint64 `json:"pim_sent,omitempty"`
	Forwarded   map[string]Counts `json:"forwarded,omitempty"` // by direction
	Drops       map[string]uint64 `json:"drops"`               // by reason
}

// An Allowance is how much of a source limit is used.
type Allowance struct {
	ConfigKey  string     `json:"config_key"`
	For        netip.Addr `json:"for,omitzero"` // the peer, source or group whose it is
	Sources    int        `json:"sources"`
	MaxSources int        `json:"max_sources"`
}

// A Member is a VRF, on another PE or on this gateway, whose I-PMSI route a VPN imports.
type Member struct {
	PE      netip.Addr `json:"pe"`
	RD      string     `json:"rd"`
	Tunnel  string     `json:"tunnel,omitempty"`
	Problem string     `json:"problem,omitempty"` // why we cannot forward to it
	Probes  string     `json:"probes,omitempty"`  // unheard, up, impaired, down or restarting; absent if none are expected
}

// Status is the state of the gateway as a whole.
type Status struct {
	Version        string            `json:"version"`
	RouterID       netip.Addr        `json:"router_id"`
	ASN            uint32            `json:"asn"`
	Confederation  uint32            `json:"confederation_id,omitempty"`
	Started        time.Time         `json:"started"`
	Ready          bool              `json:"ready"`
	HoldsEndOfRIB  bool              `json:"holds_end_of_rib"`
	Routes         int               `json:"routes"`
	Drops          map[string]uint64 `json:"drops"` // by reason, before any VPN was concerned
	ReloadsApplied uint64            `json:"reloads_applied"`
	ReloadsRefused uint64            `json:"reloads_refused"`
	ReloadFailed   bool              `json:"last_reload_failed"`
	Border         *Border           `json:"asbr,omitempty"` // if the gateway is an ASBR
}

// An Event is one line of watch.
type Event struct {
	Time time.Time `json:"time"`
	// Type is source_added, source_removed, dropped, join, peer_up, peer_down, reload or events_lost.
	Type   string     `json:"type"`
	VPN    string     `json:"vpn,omitempty"`
	Source netip.Addr `json:"source,omitzero"`
	Group  netip.Addr `json:"group,omitzero"`
	Origin string     `json:"origin,omitempty"`
	Peer   netip.Addr `json:"peer,omitzero"`
	RP     netip.Addr `json:"rp,omitzero"`
	Reason Reason     `json:"reason,omitzero"`
	Detail string     `json:"detail,omitempty"`
}

// Why says the reason and its detail in one line.
func (r *Record) Why() string { return r.Reason.Why() + text.When(r.Detail != "", "; "+r.Detail) }

// ReceiversText says who wants the flow.
func (j *Join) ReceiversText() string {
	return text.Words(strings.Join(j.Receivers, ","), text.When(j.RemoteJoins > 0, "core"))
}

// UpstreamText says where the flow is joined.
func (j *Join) UpstreamText() string {
	return text.Words(text.Labelled("PE", text.Address(j.PE)), text.Labelled("RD", j.RD), text.Address(j.Neighbor),
		text.Labelled("on", j.Interface), text.When(j.ByRegister, "(by Register)"))
}
