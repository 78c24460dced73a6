package diagnosis

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"syscall"
)

// A Protocol is named by the config section of its peers.
type Protocol string

// The protocols that run over TCP.
const (
	BGP  Protocol = "bgp.peer"
	MSDP Protocol = "vpn.msdp.peer"
)

// A Link is what the config says of the connection to one peer.
type Link struct {
	Protocol    Protocol
	Local       netip.Addr // invalid if the kernel picks it
	Remote      netip.AddrPort
	Waits       bool // we never connect
	HasPassword bool
	TTLSecurity bool
	External    bool // an eBGP peer, which sends with TTL 1 unless it is told otherwise
}

func (l Link) key(name string) string { return string(l.Protocol) + "." + name }

func (l Link) ourAddress() string {
	if l.Local.IsValid() {
		return l.Local.String()
	}
	return "this gateway"
}

// DialFailed puts the error of a connection attempt into plain words. One that it does not know is left as it is.
func (l Link) DialFailed(err error) error {
	fault := &Fault{Err: err}
	switch {
	case errors.Is(err, syscall.ECONNREFUSED):
		fault.Cause = fmt.Sprintf("connection refused: nothing listens at %v", l.Remote)
		fault.Fix = fmt.Sprintf("configure %s as a peer at the other end, or correct %s or port", l.ourAddress(), l.key("address"))
	case errors.Is(err, syscall.EADDRNOTAVAIL) && l.Local.IsValid():
		return notOurAddress(l.Local, err)
	case errors.Is(err, syscall.ENETUNREACH):
		fault.Cause = fmt.Sprintf("there is no route to %v", l.Remote.Addr())
		fault.Fix = "add a route, or correct " + l.key("address")
	case errors.Is(err, syscall.EHOSTUNREACH):
		fault.Cause = fmt.Sprintf("%v is unreachable: it does not answer on the link, or a router or filter rejects the packets", l.Remote.Addr())
		fault.Fix = "check that the peer is up and the path to it is open, or correct " + l.key("address")
	case isTimeout(err):
		fault.Cause = fmt.Sprintf("no answer from %v", l.Remote)
		fault.Fix = l.fixForSilence()
	case IsHangUp(err):
		return l.TurnedAway(err)
	default:
		return err
	}
	return fault
}

func isTimeout(err error) bool {
	return errors.Is(err, context.DeadlineExceeded) || errors.Is(err, os.ErrDeadlineExceeded) || errors.Is(err, syscall.ETIMEDOUT)
}

// fixForSilence lists what cannot be told apart from here: a wrong signature draws no answer (RFC 2385 section 2.0).
func (l Link) fixForSilence() string {
	fix := fmt.Sprintf("check that the peer is up and no filter blocks TCP port %d; ", l.Remote.Port())
	if l.HasPassword {
		fix += "a wrong TCP-MD5 password looks the same, so check that the peer has the one in " + l.key("password")
	} else {
		fix += "if the peer has a TCP-MD5 password, set the same in " + l.key("password")
	}
	return fix + l.adviceOnTTL()
}

// adviceOnTTL is a clause to end a fix with, if the peer's packets may be lost for their TTL.
func (l Link) adviceOnTTL() string {
	switch {
	case l.TTLSecurity:
		return "; with " + l.key("ttl_security") + " the peer needs TTL security too, and must be no more hops away than that"
	case l.External:
		return "; an eBGP peer that is not directly connected needs multihop at its end"
	}
	return ""
}

// IsHangUp reports whether an error means that the other end closed or reset the connection.
func IsHangUp(err error) bool {
	return errors.Is(err, io.EOF) || errors.Is(err, syscall.ECONNRESET) || errors.Is(err, syscall.EPIPE)
}

// TurnedAway is the fault of a connection that the peer ended before its first message.
func (l Link) TurnedAway(err error) *Fault {
	return &Fault{
		Cause: "the peer closed the connection before its first message, so it probably does not accept " + l.ourAddress(),
		Fix:   fmt.Sprintf("configure and enable %s as a peer at the other end, or set local_address to the address that it expects", l.ourAddress()),
		Err:   err,
	}
}

// HungUp is the fault of a connection that the peer ended later, without saying why.
func HungUp(err error) *Fault {
	return &Fault{Cause: "the peer closed the connection", Fix: "look for the reason in the peer's log", Err: err}
}

// ListenFailed puts the error of an MSDP listener into plain words. One that it does not know is left as it is.
func ListenFailed(local netip.AddrPort, err error) error {
	switch {
	case errors.Is(err, syscall.EADDRNOTAVAIL):
		return notOurAddress(local.Addr(), err)
	case errors.Is(err, syscall.EADDRINUSE):
		return &Fault{
			Cause: fmt.Sprintf("cannot listen on %v: %v", local, syscall.EADDRINUSE),
			Fix:   "stop the program that holds the port, or change vpn.msdp.local_address",
			Err:   err,
		}
	}
	return err
}

func notOurAddress(local netip.Addr, err error) *Fault {
	return &Fault{
		Cause:      fmt.Sprintf("%v is not an address of this host (%v)", local, syscall.EADDRNOTAVAIL),
		Fix:        "add it to an interface, or correct local_address",
		Err:        err,
		Conclusive: true,
	}
}
