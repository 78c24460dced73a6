// Package bfd is Bidirectional Forwarding Detection in asynchronous mode (RFC 5880), over one hop (RFC 5881) or
// several (RFC 5883). It has no echo function and no authentication, and never asks for Demand mode.
//
// A Session is the state machine, without sockets or a clock. A Monitor runs one for each peer. It shares no lock with
// the routing tables, so work on them cannot delay a packet.
package bfd

import (
	"encoding/binary"
	"errors"
	"fmt"
	"time"
)

// A State is a session's state. The values are those on the wire.
type State uint8

// The states of RFC 5880 section 4.1.
const (
	AdminDown State = iota
	Down
	Init
	Up
)

func (s State) String() string { return [...]string{"admin_down", "down", "init", "up"}[s] }

// A Diagnostic is the reason for a session's last change of state.
type Diagnostic uint8

// The diagnostics that we send or act on.
const (
	NoDiagnostic                Diagnostic = 0
	DetectionTimeExpired        Diagnostic = 1
	NeighborSignaledDown        Diagnostic = 3
	ConcatenatedPathDown        Diagnostic = 6
	AdministrativelyDown        Diagnostic = 7
	ReverseConcatenatedPathDown Diagnostic = 8
)

var diagnosticNames = [...]string{
	"no diagnostic", "control detection time expired", "echo function failed", "neighbor signaled session down",
	"forwarding plane reset", "path down", "concatenated path down", "administratively down",
	"reverse concatenated path down",
}

func (d Diagnostic) String() string {
	if int(d) >= len(diagnosticNames) {
		return fmt.Sprint("diagnostic ", uint8(d))
	}
	return diagnosticNames[d]
}

// A Discriminator names a session at one of its ends. Zero means unknown.
type Discriminator uint32

// Flags are the bits that follow the state in a packet.
type Flags uint8

// The flags of RFC 5880 section 4.1, from the lowest bit.
const (
	Multipoint Flags = 1 << iota
	Demand
	AuthenticationPresent
	ControlPlaneIndependent
	Final
	Poll
)

// Has reports whether a flag is set.
func (f Flags) Has(flag Flags) bool { return f&flag != 0 }

const (
	version        = 1
	packetSize     = 24
	maxPacketSize  = 255 // the length field has one byte
	diagnosticMask = 0x1f
	flagsMask      = 0x3f
)

// A Packet is a Control packet (RFC 5880 section 4.1).
type Packet struct {
	Diagnostic        Diagnostic
	State             State
	Flags             Flags
	DetectMult        uint8
	MyDiscriminator   Discriminator
	YourDiscriminator Discriminator
	DesiredMinTx      time.Duration
	RequiredMinRx     time.Duration
	RequiredMinEchoRx time.Duration
}

// Append appends the packet's bytes to b.
func (p Packet) Append(b []byte) []byte {
	b = append(b, version<<5|byte(p.Diagnostic), byte(p.State)<<6|byte(p.Flags), p.DetectMult, packetSize)
	b = binary.BigEndian.AppendUint32(b, uint32(p.MyDiscriminator))
	b = binary.BigEndian.AppendUint32(b, uint32(p.YourDiscriminator))
	b = appendInterval(b, p.DesiredMinTx)
	b = appendInterval(b, p.RequiredMinRx)
	return appendInterval(b, p.RequiredMinEchoRx)
}

func appendInterval(b []byte, interval time.Duration) []byte {
	return binary.BigEndian.AppendUint32(b, uint32(interval.Microseconds()))
}

func parseInterval(b []byte) time.Duration {
	return time.Duration(binary.BigEndian.Uint32(b)) * time.Microsecond
}

// The reasons to discard a packet are constants, so that a flood allocates nothing.
var (
	errVersion           = errors.New("the version is not 1")
	errLength            = errors.New("the length is wrong")
	errDetectMult        = errors.New("the multiplier is zero")
	errMultipoint        = errors.New("the Multipoint bit is set")
	errNotOfHead         = errors.New("no multipoint head sends such a packet")
	errMyDiscriminator   = errors.New("the sender's discriminator is zero")
	errYourDiscriminator = errors.New("it does not bear this session's discriminator")
	errAuthentication    = errors.New("it uses authentication, which sagw does not have")
	errTTL               = errors.New("its TTL is too low for bfd_multihop or ttl_security")
)

// Parse decodes a UDP payload, and makes those checks of RFC 5880 section 6.8.6 that need no session.
func Parse(b []byte) (Packet, error) {
	p, err := decode(b)
	hasHeardUs := p.State == Init || p.State == Up
	switch {
	case err != nil:
		return p, err
	case p.Flags.Has(Multipoint):
		return p, errMultipoint
	case hasHeardUs && p.YourDiscriminator == 0:
		return p, errYourDiscriminator
	}
	return p, nil
}

// ParseMultipoint is Parse for the packets of a multipoint head (RFC 8562 sections 5.13.1 and 5.13.2).
func ParseMultipoint(b []byte) (Packet, error) {
	p, err := decode(b)
	isOfHead := p.Flags.Has(Multipoint) && p.YourDiscriminator == 0 && p.State != Init && p.DesiredMinTx > 0
	if err == nil && !isOfHead {
		return p, errNotOfHead
	}
	return p, err
}

func decode(b []byte) (Packet, error) {
	if len(b) < packetSize {
		return Packet{}, errLength
	}
	if b[0]>>5 != version {
		return Packet{}, errVersion
	}
	length := int(b[3])
	if length < packetSize || length > len(b) {
		return Packet{}, errLength
	}

	p := Packet{
		Diagnostic:        Diagnostic(b[0] & diagnosticMask),
		State:             State(b[1] >> 6),
		Flags:             Flags(b[1] & flagsMask),
		DetectMult:        b[2],
		MyDiscriminator:   Discriminator(binary.BigEndian.Uint32(b[4:])),
		YourDiscriminator: Discriminator(binary.BigEndian.Uint32(b[8:])),
		DesiredMinTx:      parseInterval(b[12:]),
		RequiredMinRx:     parseInterval(b[16:]),
		RequiredMinEchoRx: parseInterval(b[20:]),
	}
	return p, p.check()
}

func (p Packet) check() error {
	switch {
	case p.DetectMult == 0:
		return errDetectMult
	case p.MyDiscriminator == 0:
		return errMyDiscriminator
	case p.Flags.Has(AuthenticationPresent):
		return errAuthentication
	}
	return nil
}
