package pim_test

import (
	"encoding/hex"
	"fmt"
	"log"
	"net/netip"

	"sagw/pim"
)

// Act as an RP: decode a Register, answer it, and copy it to the other member of an Anycast-RP set.
func Example() {
	rp := pim.RP{
		Address: netip.MustParseAddr("192.0.2.99"),
		Self:    netip.MustParseAddr("192.0.2.1"),
		Members: []netip.Addr{netip.MustParseAddr("192.0.2.2")},
	}

	// A Null-Register from a first-hop router. On a live network, Conn.Read returns the whole Packet.
	wire, err := hex.DecodeString("21009eff40000000" + "45000014000000000167bf7f0a01000aef010101")
	if err != nil {
		log.Fatal(err)
	}
	packet := pim.Packet{Source: netip.MustParseAddr("10.1.0.1"), Destination: rp.Address, TTL: 63}
	packet.Message, err = pim.Parse(wire, packet.Source, packet.Destination)
	if err != nil {
		log.Fatal(err)
	}

	register, isRegister := packet.Message.(*pim.Register)
	if !isRegister || !rp.Takes(packet) {
		return
	}
	fmt.Printf("Register for (%v, %v)\n", register.Source, register.Group)

	// Conn.Write would send these.
	stop := register.Stop(packet)
	fmt.Printf("Register-Stop from %v to %v\n", stop.Source, stop.Destination)
	for _, copied := range rp.Copies(packet) {
		fmt.Printf("copy from %v to %v with TTL %d\n", copied.Source, copied.Destination, copied.TTL)
	}
	// Output:
	// Register for (10.1.0.10, 239.1.1.1)
	// Register-Stop from 192.0.2.99 to 10.1.0.1
	// copy from 192.0.2.1 to 192.0.2.2 with TTL 63
}
