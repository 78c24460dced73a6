// Package config reads the config files into plain values, with the defaults filled in, and reports all that is wrong
// with them at once. Each table has a file here, with its type and its reader. Package settings takes it from there.
package config

import (
	"bytes"
	"log/slog"
	"net/netip"

	"sagw/internal/config/tomlfile"
)

// Where things are unless the operator says otherwise.
const (
	DefaultPath   = "/etc/sagw/config.toml"
	DefaultSocket = "/run/sagw/sagw.sock"
	defaultHTTP   = "127.0.0.1:9639"
)

// Config is a whole, valid file.
type Config struct {
	BGP           BGP
	HTTP          Endpoint[netip.AddrPort]
	HTTPHostNames []string // in lower case, and without a final dot
	Control       Endpoint[string]
	LogLevel      slog.Level
	LogJSON       bool
	VPNs          []*VPN

	Warnings  []Problem
	Inputs    []Input // the main file first
	Effective *Effective
}

// An Endpoint is where something listens; a zero address is nowhere. Failing to open a default one is only a warning.
type Endpoint[T any] struct {
	Address T
	Default bool
}

// Load reads a file.
func Load(path string) (*Config, error) {
	text, err := tomlfile.NewReader(fileOptions).Read(path, tomlfile.MaxSize)
	if err != nil {
		return nil, err
	}
	return parse(path, text)
}

// Parse reads a file's content. The name is for messages, and password files and included ones are found relative to it.
func Parse(name string, data []byte) (*Config, error) {
	text, err := tomlfile.Text(bytes.NewReader(data), len(data))
	if err != nil {
		return nil, err
	}
	return parse(name, text)
}

func parse(name string, text []byte) (*Config, error) {
	r := newReading()
	file, err := r.files.DecodeMain(name, text)
	if err != nil {
		r.addUndecodable(err)
		return nil, r.err()
	}
	main := r.add(file)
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
