package fib

import "sagw/internal/mcast"

// An UpcallKind says why the kernel reports a packet. The numbers are those of linux/mroute.h and linux/mroute6.h.
type UpcallKind uint8

// The kinds of upcall.
const (
	NoEntry     UpcallKind = 1   // the kernel keeps four such packets for ten seconds, and reports the first
	WrongPort   UpcallKind = 2   // reported once in three seconds for each flow
	WholePacket UpcallKind = 3   // it went out by the Register port
	Probe       UpcallKind = 255 // it came by the tunnel, and is for no flow; the number is our own
)

// An Upcall is the kernel's report of one packet.
type Upcall struct {
	Kind UpcallKind
	mcast.SG
	Port   Port   // that it came in by, unless it is a WholePacket
	Packet []byte // of a WholePacket or a Probe; valid only during the call
}
