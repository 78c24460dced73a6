// Package config reads the TOML files into typed settings, and reports all that is wrong with them at once.
package config

import (
	"fmt"
	"log/slog"
	"net/netip"
	"strings"
	"time"

	"sagw/internal/bgp"
	"sagw/internal/bgp/wire"
	"sagw/internal/host/sockets"
	"sagw/internal/tunnel"
	"sagw/internal/vpn/pmsi"
	"sagw/internal/vpn/rp/rpmap"
	"sagw/internal/vpn/rp/senders"
	"sagw/internal/vpn/tib"
	"sagw/internal/vpn/upstream"
	"sagw/meshgroup"
	"sagw/mvpnsa"
	"sagw/pim"
	"sagw/rpec"
)

// Where things are unless the operator says otherwise.
const (
	DefaultPath   = "/etc/sagw/config.toml"
	DefaultSocket = "/run/sagw/sagw.sock"
	defaultHTTP   = "127.0.0.1:9639"
)

// Config is a whole, valid file.
type Config struct {
	BGP      BGP
	HTTP     Endpoint[netip.AddrPort]
	Control  Endpoint[string]
	LogLevel slog.Level
	LogJSON  bool
	VPNs     []*VPN
	Warnings []Problem
	Inputs   []Input // the main file first

	HTTPHostNames []string // in lower case, and without a final dot

	Effective *Effective
}

// An Endpoint is where something listens; a zero address is nowhere. Failing to open a default one is only a warning.
type Endpoint[T any] struct {
	Address T
	Default bool
}

// BGP is the [bgp] section.
type BGP struct {
	ASN                          uint32
	Confederation                wire.Confederation
	RouterID, ClusterID, NextHop netip.Addr
	Listen                       Endpoint[[]netip.AddrPort]
	RestartTime, StaleTime       time.Duration
	EndOfRIBDelay                time.Duration
	ParallelSessions             bool
	ASBR                         bool
	Peers                        []bgp.PeerConfig
}

// A VPN is one [[vpn]] section.
type VPN struct {
	Name        string
	Description string
	Place       sockets.Place
	Import      bgp.Import
	Export      Export
	Sources     meshgroup.Config
	MSDP        MSDP
	PIM         *PIM
	Upstream    upstream.Config
	Joins       tib.Config
	Forwarding  *tunnel.Config
	Selective   pmsi.Config
}

// Export says what goes into the routes that a VPN originates.
type Export struct {
	RD          mvpnsa.RD
	Communities []rpec.Community // the export targets and the Site of Origin
	RouteImport rpec.Community
	Prefixes    wire.Families // in which the local prefixes are announced
	Membership  bool          // announce an Intra-AS I-PMSI A-D route
}

// MSDP holds how a VPN's MSDP connections are made. Their policy is in VPN.Sources.
type MSDP struct {
	Local netip.AddrPort // for the peers that have none of their own; it may lack an address
	Links []MSDPLink     // in the order of VPN.Sources.Peers

	CarriesData bool // the packets in SAs are passed on
	DataRate    int

	Shutdown     []ShutdownPeer        // these are in neither Links nor VPN.Sources
	Descriptions map[netip.Addr]string // of the peers that have one
}

// A ShutdownPeer is an MSDP peer that is only shown.
type ShutdownPeer struct {
	Policy meshgroup.Peer
	Link   MSDPLink
}

// An MSDPLink is all that a connection depends on: if any of it changes, the session restarts.
type MSDPLink struct {
	Local, Remote                     netip.AddrPort
	Password                          string
	KeepAlive, HoldTime, ConnectRetry time.Duration
}

// PIM is the [vpn.pim] section.
type PIM struct {
	Interfaces     []string
	Router         pim.Config
	IGMP           IGMP
	RPs            map[netip.Addr]*pim.RP // the static ones
	Discovery      rpmap.Config
	AcceptFrom     []netip.Prefix
	RegisterFilter meshgroup.Filter
	RegisterRate   int
	Senders        senders.Config
}

// A Problem is one error or warning.
type Problem struct {
	File    string
	Line    int // zero if unknown
	Key     string
	Message string
}

func (p Problem) String() string {
	place := printable(p.File) // a wildcard matches any name
	if p.Line > 0 {
		place = fmt.Sprint(place, ":", p.Line)
	}
	if p.Key != "" {
		place += ": " + p.Key
	}
	return place + ": " + p.Message
}

// Problems is the error that a bad file gives.
type Problems []Problem

func (ps Problems) Error() string {
	lines := make([]string, len(ps))
	for i, p := range ps {
		lines[i] = p.String()
	}
	return strings.Join(lines, "\n")
}

// Load reads a file.
func Load(path string) (*Config, error) {
	data, err := readFile(path, maxFileSize, time.Now().Add(maxPipeWait))
	if err != nil {
		return nil, err
	}
	return Parse(path, data)
}

// Parse reads a file's content. The name is for messages, and password files and included ones are found relative to it.
func Parse(name string, data []byte) (*Config, error) {
	r := newReading()
	main, ok := r.decode(name, data)
	if !ok {
		return nil, r.err()
	}
	included := readIncludes(main)
	if err := r.err(); err != nil { // reading on would report all that the missing files define
		return nil, err
	}

	c := read(main, included)
	if err := r.err(); err != nil {
		return nil, err
	}
	c.Warnings = r.allWarnings()
	c.Inputs = r.allInputs()
	return c, nil
}

func read(main *section, included []*section) *Config {
	c := &Config{}
	roots := append([]*section{main}, included...)
	main.document.filters.read(roots)
	speaker := main.table("bgp")
	readSpeaker(speaker, &c.BGP)

	var vpns []*section
	for _, root := range roots {
		vpns = append(vpns, root.tables("vpn")...)
	}
	var frozenVPNs []*table
	for _, s := range vpns {
		c.VPNs = append(c.VPNs, readVPN(s, &c.BGP))
		// Both at once, so that the notes and the decoded tables of all VPNs never add up.
		frozenVPNs = append(frozenVPNs, s.freeze())
		s.dropKnownKeys()
		if main.document.gaveUp {
			return c
		}
	}

	peers := speaker.tables("peer")
	for _, root := range included {
		peers = append(peers, includedBGPPeers(root)...)
	}
	readPeers(peers, c)
	readServices(main, c)
	checkAcrossVPNs(vpns, c)
	warnOfBGP(speaker, peers, vpns, c)
	warnOfBorder(speaker, peers, vpns, c)
	for _, root := range roots {
		root.rejectUnknownKeys()
	}
	c.Effective = &Effective{mergeFiles(main, speaker, peers, frozenVPNs)}
	return c
}

func readServices(root *section, c *Config) {
	readHTTP(root.table("http"), c)
	control, log := root.table("control"), root.table("log")
	c.Control = Endpoint[string]{optional(control, "socket", DefaultSocket, orOff(socketPath)), !control.has("socket")}
	control.imply("socket")
	c.LogLevel = choice(log, "level", slog.LevelInfo, map[string]slog.Level{
		"debug": slog.LevelDebug, "info": slog.LevelInfo, "warn": slog.LevelWarn, "error": slog.LevelError,
	})
	c.LogJSON = choice(log, "format", false, map[string]bool{"text": false, "json": true})
}
