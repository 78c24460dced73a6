package diagnosis

import (
	"net/netip"
	"slices"
	"sync"
	"time"
)

// maxStrangers bounds the record of addresses that are no peers.
const maxStrangers = 64

// An MD5Drop is a reason for which the kernel drops a TCP segment (RFC 2385).
type MD5Drop uint8

// The reasons, which Linux counts apart.
const (
	WrongSignature      MD5Drop = iota // the passwords differ
	MissingSignature                   // only we have one
	UnexpectedSignature                // only the sender has one
	md5DropCount
)

func (d MD5Drop) String() string {
	return [...]string{"a wrong TCP-MD5 signature", "no TCP-MD5 signature", "an unexpected TCP-MD5 signature"}[d]
}

// Fault describes the drops for a log, where no one peer is meant.
func (d MD5Drop) Fault(p Protocol) *Fault {
	return &Fault{
		Cause: "the kernel drops packets, probably for " + d.String(),
		Fix:   "give the peer that is down the same password at both ends (" + string(p) + ".password)",
	}
}

// A Stranger is an address that connected, and is no peer.
type Stranger struct {
	Address netip.Addr
	Count   uint64
	Last    time.Time
}

// Arrivals remembers what came to a protocol's listeners and cannot be tied to one peer. The zero value is
// ready, and its methods may be called from any goroutine.
type Arrivals struct {
	mu             sync.Mutex
	strangers      []Stranger // the latest last
	drops4, drops6 [md5DropCount]time.Time
}

// NoteStranger records a connection from an address that is no peer. The address that has been quiet longest makes room.
func (a *Arrivals) NoteStranger(now time.Time, from netip.Addr) {
	a.mu.Lock()
	defer a.mu.Unlock()
	var count uint64
	i := slices.IndexFunc(a.strangers, func(s Stranger) bool { return s.Address == from })
	if i >= 0 {
		count = a.strangers[i].Count
		a.strangers = slices.Delete(a.strangers, i, i+1)
	}
	if len(a.strangers) == maxStrangers {
		a.strangers = slices.Delete(a.strangers, 0, 1)
	}
	a.strangers = append(a.strangers, Stranger{Address: from, Count: count + 1, Last: now})
}

// Strangers returns the record, the latest first.
func (a *Arrivals) Strangers() []Stranger {
	a.mu.Lock()
	defer a.mu.Unlock()
	strangers := slices.Clone(a.strangers)
	slices.Reverse(strangers)
	return strangers
}

// ForgetStrangers removes the addresses that match.
func (a *Arrivals) ForgetStrangers(match func(netip.Addr) bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.strangers = slices.DeleteFunc(a.strangers, func(s Stranger) bool { return match(s.Address) })
}

// NoteDrop records that the kernel dropped segments for the listener at an address. It reports whether that is news.
func (a *Arrivals) NoteDrop(now time.Time, listener netip.Addr, why MD5Drop) (isNews bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	last := &a.dropsInFamilyOf(listener)[why]
	isNews = now.Sub(*last) > evidenceLife
	*last = now
	return isNews
}

func (a *Arrivals) dropsInFamilyOf(addr netip.Addr) *[md5DropCount]time.Time {
	if addr.Is4() {
		return &a.drops4
	}
	return &a.drops6
}

// latest returns the last stranger, and the last time of each kind of drop, in a peer's address family.
func (a *Arrivals) latest(peer netip.Addr) (stranger Stranger, drops [md5DropCount]time.Time) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, s := range a.strangers {
		if s.Address.Is4() == peer.Is4() {
			stranger = s
		}
	}
	return stranger, *a.dropsInFamilyOf(peer)
}
