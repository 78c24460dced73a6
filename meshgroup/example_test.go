package meshgroup_test

import (
	"fmt"
	"net/netip"
	"time"

	"sagw/meshgroup"
	"sagw/msdp"
	"sagw/mvpnsa"
	"sagw/rpec"
)

// Convert both ways between a customer's RP and BGP. The caller owns the sessions and the clock.
func Example() {
	ip := netip.MustParseAddr
	customerRP := ip("198.51.100.9")
	now := time.Now()
	table := meshgroup.New(now, meshgroup.Config{Peers: []meshgroup.Peer{{Address: customerRP}}}, meshgroup.Hooks{})
	table.SetPeerUp(customerRP, true)

	// An SA from the RP becomes a Source Active route.
	local := msdp.Entry{Source: ip("10.1.0.10"), Group: ip("239.1.1.1")}
	table.ReceiveSA(now, customerRP, &msdp.SourceActive{RP: customerRP, Entries: []msdp.Entry{local}})
	send(table, now, customerRP)

	// A route from another site becomes an SA.
	remote := meshgroup.SG{Source: ip("10.2.0.10"), Group: ip("239.2.2.2")}
	rd, _ := mvpnsa.ParseRD("65000:2")
	rpAddress, _ := rpec.RPAddress(ip("203.0.113.9"))
	table.SetRoutes(now, rd, remote, []*mvpnsa.Path{{Communities: []rpec.Community{rpAddress}}})
	send(table, now, customerRP)

	// That route is withdrawn, and the RP lets its own SA expire. MSDP has no withdrawal, so only BGP is told.
	table.SetRoutes(now, rd, remote, nil)
	send(table, now.Add(meshgroup.DefaultHoldTime), customerRP)
	// Output:
	// BGP: announce (10.1.0.10, 239.1.1.1) with RP 198.51.100.9
	// MSDP: SA for (10.2.0.10, 239.2.2.2) with RP 203.0.113.9
	// BGP: withdraw (10.1.0.10, 239.1.1.1)
}

// send prints what is due. A real program also calls it when the table's Deadline comes.
func send(table *meshgroup.Table, now time.Time, peer netip.Addr) {
	table.Advance(now)

	for changes := table.NextRoutes(now, nil); len(changes) > 0; changes = table.NextRoutes(now, nil) {
		for _, change := range changes {
			if change.Withdraw {
				fmt.Printf("BGP: withdraw (%v, %v)\n", change.Source, change.Group)
			} else {
				fmt.Printf("BGP: announce (%v, %v) with RP %v\n", change.Source, change.Group, change.RP)
			}
		}
	}

	for table.Pending(peer) {
		for _, sa := range table.NextSAs(nil, peer) {
			fmt.Printf("MSDP: SA for (%v, %v) with RP %v\n", sa.Source, sa.Group, sa.RP)
		}
	}
}
