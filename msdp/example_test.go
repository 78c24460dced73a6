package msdp_test

import (
	"context"
	"fmt"
	"log"
	"net"
	"net/netip"

	"sagw/msdp"
)

// A monitor is a Handler that passes on the sources it hears, and announces none.
type monitor struct{ heard chan string }

func (monitor) Up()                          {}
func (monitor) Down(error)                   {}
func (monitor) Flush()                       {}
func (monitor) Next(b []byte) ([]byte, bool) { return b, false }

func (m monitor) Receive(sa *msdp.SourceActive) {
	for _, entry := range sa.Entries {
		m.heard <- fmt.Sprintf("(%v, %v) with RP %v", entry.Source, entry.Group, sa.RP)
	}
}

// Keep a session with an RP, and print the sources that it announces.
func Example() {
	ctx, stop := context.WithCancel(context.Background())
	defer stop()

	// A real program would dial msdp.Port on the router.
	ours, routers := net.Pipe()
	dial := func(context.Context) (net.Conn, error) { return ours, nil }

	m := monitor{heard: make(chan string)}
	peer := msdp.NewPeer(msdp.Config{Dial: dial}, m)
	go peer.Run(ctx)

	// The router's part: one Source-Active message with two sources.
	sa := msdp.SourceActive{
		RP: netip.MustParseAddr("198.51.100.9"),
		Entries: []msdp.Entry{
			{Source: netip.MustParseAddr("10.1.0.10"), Group: netip.MustParseAddr("239.1.1.1")},
			{Source: netip.MustParseAddr("10.1.0.11"), Group: netip.MustParseAddr("239.1.1.2")},
		},
	}
	message, err := sa.AppendBinary(nil)
	if err != nil {
		log.Fatal(err)
	}
	if _, err := routers.Write(message); err != nil {
		log.Fatal(err)
	}

	fmt.Println(<-m.heard)
	fmt.Println(<-m.heard)
	fmt.Println(peer.Status().State)
	// Output:
	// (10.1.0.10, 239.1.1.1) with RP 198.51.100.9
	// (10.1.0.11, 239.1.1.2) with RP 198.51.100.9
	// established
}
