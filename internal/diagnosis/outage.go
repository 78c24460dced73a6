package diagnosis

import (
	"fmt"
	"slices"
	"strings"
	"time"
)

// evidenceLife is how long a failed attempt says something about the present. It outlasts the 120 s between a router's
// attempts that RFC 4271 section 10 suggests.
const evidenceLife = 150 * time.Second

// A Failure is an error, or none, and its time.
type Failure struct {
	Err error
	At  time.Time
}

// An Outage is all that is known of a session that is down.
type Outage struct {
	Link
	Since    time.Time // when it went down, or was configured
	Last     Failure   // of a session, or of an attempt at one
	Refusal  Failure   // why we last turned away a connection from the peer's own address
	Arrivals *Arrivals // nil if the peer would not connect to us
}

// Problem says what is wrong and what to do. What is certain comes alone, and the rest with the signs that bear on it.
func (o *Outage) Problem(now time.Time) string {
	if o.isEvidence(now, o.Refusal.At) {
		return Describe(o.Refusal.Err)
	}
	if isConclusive(o.Last.Err) && o.isEvidence(now, o.Last.At) {
		return Describe(o.Last.Err)
	}

	var parts []string
	for _, fault := range slices.Concat(o.signs(now), o.standing(now)) {
		parts = append(parts, Describe(fault))
	}
	return strings.Join(parts, ". Also: ")
}

func (o *Outage) isEvidence(now, at time.Time) bool {
	return !at.Before(o.Since) && now.Sub(at) <= evidenceLife
}

// standing returns what our own side of the connection shows.
func (o *Outage) standing(now time.Time) []error {
	switch {
	case o.Waits && o.Last.Err != nil:
		ago := now.Sub(o.Last.At).Round(time.Second)
		last := fmt.Errorf("%v ago: %w", ago, o.Last.Err)
		if o.isEvidence(now, o.Last.At) { // the peer has shown that it connects, and may not be due to try again
			return []error{last}
		}
		return []error{last, o.waiting("has not connected since")}
	case o.Waits:
		return []error{o.waiting("has not connected")}
	case o.Last.Err != nil:
		return []error{o.Last.Err}
	}
	return []error{&Fault{Cause: fmt.Sprintf("no answer yet from %v", o.Remote), Fix: o.fixForSilence()}}
}

func (o *Outage) waiting(peerHasNot string) *Fault {
	if o.Protocol == MSDP {
		return &Fault{
			Cause: fmt.Sprintf("we listen because %v is the higher address, and the peer %s", o.Local, peerHasNot),
			Fix:   fmt.Sprintf("at the other end, configure %v as an MSDP peer with %v as the source address", o.Local, o.Remote.Addr()),
		}
	}
	return &Fault{
		Cause: "we are passive, and the peer " + peerHasNot,
		Fix:   "if it is passive too, remove bgp.peer.passive at one end; otherwise check that it has this gateway as a neighbour" + o.adviceOnTTL(),
	}
}

// signs returns what reached the listener lately, and may have been this peer.
func (o *Outage) signs(now time.Time) (signs []error) {
	if o.Arrivals == nil {
		return nil
	}
	stranger, drops := o.Arrivals.latest(o.Remote.Addr())
	for why := range md5DropCount {
		fault := o.passwordFault(why)
		if fault != nil && o.isEvidence(now, drops[why]) {
			signs = append(signs, fault)
		}
	}
	if o.isEvidence(now, stranger.Last) {
		signs = append(signs, &Fault{
			Cause: fmt.Sprintf("%v tried to connect, and is not a configured peer", stranger.Address),
			Fix: fmt.Sprintf("if that is this peer, make it connect from %v (update-source, connect-source or local-address), or correct %s",
				o.Remote.Addr(), o.key("address")),
		})
	}
	return signs
}

// passwordFault returns nil if the peer's packets cannot have been dropped for that reason. The kernel does not say whose
// they were, so it is never certain.
func (o *Outage) passwordFault(why MD5Drop) *Fault {
	var guess, fix string
	switch {
	case why == WrongSignature && o.HasPassword:
		guess, fix = "the passwords differ", "set "+o.key("password")+" to the peer's password"
	case why == MissingSignature && o.HasPassword:
		guess, fix = "the peer has no password", "set the password at the other end, or remove "+o.key("password")
	case why == UnexpectedSignature && o.HasPassword:
		guess, fix = "the peer connects from another address", fmt.Sprintf("make it connect from %v, or correct %s", o.Remote.Addr(), o.key("address"))
	case why == UnexpectedSignature:
		guess, fix = "only the peer has a password", "set the same in "+o.key("password")
	default:
		return nil
	}
	return &Fault{Cause: fmt.Sprintf("probably %s: the kernel drops packets with %v, but does not say whose", guess, why), Fix: fix}
}
