package api

import (
	"net/netip"
	"time"
)

// The protocols of a Peer or Delivery.
const (
	BGP  = "bgp"
	MSDP = "msdp"
	PIM  = "pim"
)

// Established is the State of a peer whose session is up.
const Established = "established"

// Shutdown is the State of a peer that the config turns off. It is no fault.
const Shutdown = "shutdown"

// A Peer is a BGP peer, an MSDP peer or a PIM neighbour. MSDP's state fields follow RFC 8916.
type Peer struct {
	Protocol       string     `json:"protocol"`
	VPN            string     `json:"vpn,omitempty"`
	Address        netip.Addr `json:"address"`
	Description    string     `json:"description,omitempty"`
	State          string     `json:"state"`
	Since          time.Time  `json:"since,omitzero"`
	ElapsedSeconds int64      `json:"elapsed_time"`
	LastError      string     `json:"last_error,omitempty"`
	LastErrorAt    time.Time  `json:"last_error_at,omitzero"`
	Problem        string     `json:"problem,omitempty"` // what is wrong now, and what to do about it
	Resets         uint64     `json:"reset_count"`
	Authenticated  bool       `json:"authenticated"`
	Entries        int        `json:"entries"` // routes or SAs held from it
	Limit          int        `json:"limit,omitempty"`
	// Messages by type.
	Received map[string]uint64 `json:"received,omitempty"`
	Sent     map[string]uint64 `json:"sent,omitempty"`
	// Seconds until each running timer expires.
	HoldExpire         int64 `json:"hold_expire,omitempty"`
	KeepAliveExpire    int64 `json:"keepalive_expire,omitempty"`
	ConnectRetryExpire int64 `json:"connect_retry_expire,omitempty"`

	LocalAddress netip.Addr `json:"local_address,omitzero"` // of MSDP
	MeshGroup    string     `json:"mesh_group,omitempty"`
	DefaultPeer  bool       `json:"is_default_peer,omitempty"`
	Interface    string     `json:"interface,omitempty"`

	ASN             uint32     `json:"asn,omitempty"`
	RouterID        netip.Addr `json:"router_id,omitzero"`
	HoldTime        int64      `json:"hold_time,omitempty"`
	Families        []string   `json:"families,omitempty"`
	NoMVPN          bool       `json:"no_mvpn,omitempty"` // it is established without an MCAST-VPN family, although we offer it one, or offer one to no peer
	GracefulRestart bool       `json:"graceful_restart,omitempty"`
	ReflectorClient bool       `json:"route_reflector_client,omitempty"`
	OtherMember     bool       `json:"confederation_peer,omitempty"` // it is in another member AS
	AskedByUs       Asked      `json:"asked_by_us,omitzero"`
	AskedByPeer     Asked      `json:"asked_by_peer,omitzero"`
	StaleRoutes     int        `json:"stale_routes,omitempty"`
	RoutesSent      int        `json:"routes_sent,omitempty"`
	BFD             *BFD       `json:"bfd,omitempty"`
}

// BFDUp is the state of a BFD session that would notice a failure.
const BFDUp = "up"

// BFD is the state of a BGP peer's BFD session.
type BFD struct {
	State        string     `json:"state"`             // down, init or up
	Since        time.Time  `json:"since"`             // when it last came up or went down
	Problem      string     `json:"problem,omitempty"` // why it is not up
	LocalAddress netip.Addr `json:"local_address,omitzero"`
	Multihop     bool       `json:"multihop"`
	// As negotiated, while it is up.
	TransmitIntervalMS int64 `json:"transmit_interval_ms,omitempty"`
	DetectionTimeMS    int64 `json:"detection_time_ms,omitempty"`

	Failures  uint64 `json:"failures"`
	Sent      uint64 `json:"packets_sent"`
	Received  uint64 `json:"packets_received"`
	Discarded uint64 `json:"packets_discarded"`
}

// Asked is what one end of a BGP session asks of the other by RT Constraint.
type Asked struct {
	Memberships int  `json:"memberships"`
	Everything  bool `json:"everything,omitempty"` // one of them is the default membership
}

// IsDown reports whether the peer should have a session, and has none.
func (p *Peer) IsDown() bool { return p.State != Established && p.State != Shutdown }
