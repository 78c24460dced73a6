// Package indented reads the dialects whose blocks are indented: Cisco IOS and XE, IOS XR, NX-OS, Arista EOS and FRR.
package indented

import (
	"slices"
	"strings"

	"sagw/internal/importer/policy"
	"sagw/internal/importer/router"
	"sagw/internal/importer/transcript"
)

// A reader holds what is known so far of one config.
type reader struct {
	root       *statement
	router     *router.Router
	calculator policy.Calculator
	interfaces interfaces
	lists      lists
	instances  map[*router.VRF]*instance
	filters    map[string]router.Setting[*router.Filter] // by the lists that they were made from

	// saList gives the dialect's meaning to an access list in an SA filter.
	saList func(r *reader, name string) (policy.Filter, error)
}

// read does what all dialects share, around the dialect's own work.
func read(lines []transcript.Line, readDialect func(*reader)) (*router.Router, error) {
	lines, err := restoreIndentation(lines)
	if err != nil {
		return nil, err
	}
	root, err := parseTree(lines)
	if err != nil {
		return nil, err
	}

	r := &reader{
		root:       root,
		router:     &router.Router{},
		interfaces: readInterfaces(root),
		lists:      readLists(root),
		instances:  map[*router.VRF]*instance{},
		filters:    map[string]router.Setting[*router.Filter]{},
		saList:     (*reader).extendedList,
	}
	for s, rest := range root.each("hostname") {
		if err := r.router.SetHostname(s.line, rest.String()); err != nil {
			return nil, err
		}
	}

	readDialect(r)
	for _, vrf := range r.router.VRFs {
		r.finishMSDP(r.instanceOf(vrf))
	}
	r.noteStrays()
	return r.router, nil
}

// vrf returns the VRF of that name. Those who name the global table call it "default".
func (r *reader) vrf(name string) *router.VRF { return r.router.VRF(vrfName(name)) }

func vrfName(name string) string {
	if name == "default" {
		return router.Global
	}
	return name
}

// inVRF takes an optional "vrf NAME" from the front of the words.
func (r *reader) inVRF(w words, otherwise *router.VRF) (*router.VRF, words) {
	if w.at(0) == "vrf" {
		return r.vrf(w.at(1)), w.from(2)
	}
	return otherwise, w
}

// eachVRF visits a block for the global table, and then each "vrf NAME" block in it.
func (r *reader) eachVRF(block *statement, visit func(*router.VRF, []*statement)) {
	opensVRF := func(s *statement) bool { return s.words.at(0) == "vrf" }
	visit(r.vrf(router.Global), slices.DeleteFunc(slices.Clone(block.children), opensVRF))

	for s, rest := range block.each("vrf") {
		visit(r.vrf(rest.at(0)), s.children)
	}
}

// flatLines reads the "ip msdp" and "ip pim" lines of a block, each of which may name another VRF.
func (r *reader) flatLines(block *statement, vrf *router.VRF, commands []command) {
	for s, rest := range block.each("ip msdp") {
		named, w := r.inVRF(rest, vrf)
		r.msdpLine(named, nil, s, w, commands)
	}
	for s, rest := range block.each("ip pim") {
		named, w := r.inVRF(rest, vrf)
		r.pimLine(named, s.line, w)
	}
}

// msdpSubcommands show that a line belongs to MSDP even if it has slipped out of its block.
var msdpSubcommands = []string{"sa-filter", "sa-limit", "mesh-group", "connect-source", "default-peer", "originator-id"}

// noteStrays makes sure that no line about MSDP is dropped in silence.
func (r *reader) noteStrays() {
	for _, top := range r.root.children {
		lostItsBlock := top.words.at(0) == "peer"
		for _, s := range append([]*statement{top}, top.descendants()...) {
			concernsMSDP := lostItsBlock || slices.Contains(msdpSubcommands, s.words[0]) || namesMSDP(s)
			if concernsMSDP && !s.handled {
				r.router.Notes.Add(s.line, router.NoEquivalent)
			}
		}
	}
}

func namesMSDP(s *statement) bool {
	at := slices.Index(s.words, "msdp")
	if at < 0 {
		return false
	}
	startsProse := func(word string) bool {
		return slices.Contains([]string{"description", "remark", "name", "hostname"}, word)
	}
	// The word may itself be a secret.
	return !slices.ContainsFunc(s.words[:at], startsProse) && strings.Contains(s.line.Quote(), "msdp")
}
