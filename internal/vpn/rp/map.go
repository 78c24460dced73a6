// Package rp is all that a VPN does about rendezvous points: which is a group's RP, the RP's part for Registers, and the
// DR's part for the hosts that send. It has no socket or clock.
package rp

import (
	"net/netip"
	"reflect"
	"slices"
	"time"

	"sagw/internal/settings"
	"sagw/internal/vpn/rp/rpmap"
	"sagw/internal/vpn/site"
	"sagw/meshgroup"
	"sagw/pim"
)

// A Map gives each group its RP, from the config and from what BSRs and mapping agents have said.
type Map struct {
	config  *settings.VPN
	table   *rpmap.Table
	learned *rpmap.Set // in effect
	changes uint64
	changed func()
}

// NewMap returns one that has learned nothing. It calls changed whenever For or Learned may give another answer, after a
// reload too. A mere refresh does not call it.
func NewMap(c *settings.VPN, changed func()) *Map {
	m := &Map{config: c, table: rpmap.New(), changed: changed}
	m.table.Reconfigure(*m.discovery())
	m.learned = m.table.Set()
	return m
}

// Reconfigure applies a new config to what has been learned.
func (m *Map) Reconfigure(c *settings.VPN) {
	staticChanged := !reflect.DeepEqual(m.config.Sources.RPs, c.Sources.RPs)
	wereLearned := m.AreLearned()
	m.config = c
	m.table.Reconfigure(*m.discovery())

	switch {
	case staticChanged || m.learned != m.table.Set():
		m.change()
	case wereLearned != m.AreLearned():
		m.changed()
	}
}

func (m *Map) discovery() *rpmap.Config {
	if m.config.PIM == nil || m.config.Sources.ObserveOnly {
		return &rpmap.Config{}
	}
	return &m.config.PIM.Discovery
}

// AreLearned reports whether the VPN listens to BSR or Auto-RP.
func (m *Map) AreLearned() bool { return m.discovery().IsOn() }

// Learned returns the RPs that were learned, or nil if the VPN does not listen for any.
func (m *Map) Learned() meshgroup.LearnedRPs {
	if !m.AreLearned() {
		return nil
	}
	return m.learned
}

// For returns a group's RP. A static entry wins over anything learned, however long its prefix.
func (m *Map) For(group netip.Addr) (netip.Addr, bool) {
	rp, isStatic := m.config.Sources.RPFor(group)
	if isStatic {
		return rp, true
	}
	return m.learned.RPFor(group)
}

// HasIPv6 reports whether the VPN needs a socket for IPv6 Registers.
func (m *Map) HasIPv6() bool {
	isIPv6 := func(rp meshgroup.RP) bool { return rp.Address.Is6() }
	return m.learned.HasIPv6() || slices.ContainsFunc(m.config.Sources.RPs, isIPv6)
}

// NeedsAutoRP reports whether to listen to mapping agents on a link.
func (m *Map) NeedsAutoRP(socket site.Socket) bool { return m.discovery().AutoRP && !socket.IPv6 }

// Bootstraps returns the messages that a new PIM neighbour of a family is to be sent.
func (m *Map) Bootstraps(ipv6 bool) []*pim.Bootstrap { return m.table.Saved(ipv6) }

// Deadline returns when Advance should next be called.
func (m *Map) Deadline() (time.Time, bool) { return m.table.Deadline() }

// Advance lets mappings expire.
func (m *Map) Advance(now time.Time) {
	m.table.Advance(now)
	m.followTable()
}

func (m *Map) followTable() {
	if m.learned != m.table.Set() {
		m.change()
	}
}

func (m *Map) change() {
	m.learned = m.table.Set()
	m.changes++
	m.changed()
}
