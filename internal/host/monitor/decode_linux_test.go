package monitor

import (
	"net/netip"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"sagw/internal/host"
)

var ip = netip.MustParseAddr

func attribute(kind uint16, value ...byte) []byte {
	b := native.AppendUint16(nil, uint16(unix.SizeofRtAttr+len(value)))
	b = native.AppendUint16(b, kind)
	return slices.Concat(b, value, make([]byte, align(len(value))-len(value)))
}

// routeVia returns the notice of 10.1.0.0/16 in the main table, through a neighbour of some family on link 3.
func routeVia(family uint16, neighbour []byte) []byte {
	body := slices.Concat(
		[]byte{unix.AF_INET, 16, 0, 0, host.MainTable, 0, 0, unix.RTN_UNICAST, 0, 0, 0, 0},
		attribute(unix.RTA_DST, 10, 1, 0, 0),
		attribute(unix.RTA_OIF, native.AppendUint32(nil, 3)...),
		attribute(unix.RTA_VIA, append(native.AppendUint16(nil, family), neighbour...)...))
	header := make([]byte, unix.SizeofNlMsghdr)
	native.PutUint32(header, uint32(len(header)+len(body)))
	native.PutUint16(header[4:], unix.RTM_NEWROUTE)
	return append(header, body...)
}

var mixedRoutes = slices.Concat(
	routeVia(unix.AF_PACKET, []byte{2, 0, 0, 0, 0, 1}),
	routeVia(unix.AF_INET6, []byte{1, 2, 3}),
	routeVia(unix.AF_INET6, ip("fe80::1").AsSlice()))

func TestUndecodableRouteCostsOnlyItself(t *testing.T) {
	var hops []host.Hop
	for m := range messages(mixedRoutes) {
		change, ok := decodeRoute(m)
		if ok {
			hops = append(hops, change.Route.Hops...)
		}
	}
	if !slices.Equal(hops, []host.Hop{{Link: 3, Gateway: ip("fe80::1")}}) {
		t.Errorf("got %v", hops)
	}
}

// holdsPrefixOf finds out by removing the route, which then changes what is published. It puts the route back.
func holdsPrefixOf(table *host.Table, change host.RouteChange) bool {
	copies, ways := [host.Families]*host.Table{table, table}, &session{}
	before := host.Publish(copies, ways, nil, false)
	removal := change
	removal.Operation = host.Remove
	table.Apply(&removal)
	after := host.Publish(copies, ways, before, false)
	table.Apply(&change)
	return after != before
}

func FuzzDecode(f *testing.F) {
	f.Add(mixedRoutes)
	f.Fuzz(func(t *testing.T, datagram []byte) {
		table := host.NewTable()
		for m := range messages(datagram) {
			decodeLink(m)
			decodeAddress(m)
			decodeNetconf(m)
			decodeNexthop(m)
			decodeFloodEntry(m)
			change, ok := decodeRoute(m)
			if !ok {
				continue
			}
			if host.FamilyOf(change.Prefix.Addr()) != change.table.family {
				t.Fatalf("%s is in the table of the other family", change.Prefix)
			}
			table.Apply(&change.RouteChange)
			if change.Operation != host.Remove && !holdsPrefixOf(table, change.RouteChange) {
				t.Fatalf("%s was not stored", change.Prefix)
			}
		}
	})
}
