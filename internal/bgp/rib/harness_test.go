package rib

import (
	"encoding/binary"
	"fmt"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"sagw/internal/bgp/bgptest"
	"sagw/internal/bgp/wire"
	"sagw/mvpnsa"
)

var (
	unhex      = bgptest.Unhex
	reachOf    = bgptest.ReachOf
	unreachOf  = bgptest.UnreachOf
	hexSources = bgptest.HexSources
	targets    = bgptest.Targets
	address    = bgptest.Address
)

var ip = netip.MustParseAddr

func sourceActive(n int) wire.NLRI {
	return wire.MVPN(mvpnsa.NLRI{
		Type: mvpnsa.SourceActive, RD: mvpnsa.RD{0, 0, 0xfd, 0xe8, 0, 0, 0, 1},
		Source: netip.AddrFrom4([4]byte{10, byte(n >> 16), byte(n >> 8), byte(n)}), Group: ip("239.0.0.1"),
	})
}

// The tests make their messages without the codec under test.
const headerSize = 19

func frame(kind wire.MessageType, body []byte) []byte {
	return append(unhex(fmt.Sprintf("%s %04x %02x", strings.Repeat("ff", 16), headerSize+len(body), uint8(kind))), body...)
}

func updateOf(attrs ...string) []byte {
	b := unhex(strings.Join(attrs, ""))
	return frame(wire.MsgUpdate, append(binary.BigEndian.AppendUint16([]byte{0, 0}, uint16(len(b))), b...))
}

func announcementOf(routes string) []byte {
	return updateOf(reachOf("000105 04c0000209 00"+routes), hexUsual)
}

func withdrawalOf(routes string) []byte { return updateOf(unreachOf("000105" + routes)) }

// The parts of an UPDATE for sourceActive(1).
const (
	hexOrigin    = "400101 00"
	hexASPath    = "400200"
	hexLocalPref = "400504 00000064"
	hexTarget    = "c01008 0002fde800000001"
	hexUsual     = hexOrigin + hexASPath + hexLocalPref + hexTarget
)

// attrsOf returns attributes as an iBGP peer with next hop 9 would have sent them.
func attrsOf(attrs string) *wire.Attrs {
	encoded := wire.EncodedAttrs{Bytes: unhex(attrs), NextHop: address(9)}
	parsed := encoded.Parse(wire.Sender{FourOctet: true}, nil)
	if parsed.Withdraw != nil {
		panic(parsed.Withdraw)
	}
	return parsed.Attrs
}

// A testVPN keeps what it imports as "route: number of paths".
type testVPN struct {
	*Client
	imported map[wire.NLRI][]*wire.Attrs
}

func attach(table *Table, name string, imports ...string) *testVPN {
	v := &testVPN{Client: table.Attach(name, func() {}), imported: map[wire.NLRI][]*wire.Attrs{}}
	table.SetImports(map[*Client]Import{v.Client: {Targets: targets(imports...)}})
	return v
}

func (v *testVPN) announce(target string, routes ...wire.NLRI) {
	attrs := wire.Local{NextHop: address(1), Communities: targets(target)}.Attrs()
	for _, n := range routes {
		v.Set(&n, attrs)
	}
	v.Flush()
}

func (v *testVPN) pull() map[wire.NLRI][]*wire.Attrs {
	for more := true; more; {
		more = v.Pull(func(*wire.NLRI) {}, func(n *wire.NLRI, paths []*wire.Attrs) {
			if v.imported[*n] = slices.Clone(paths); len(paths) == 0 {
				delete(v.imported, *n)
			}
		})
	}
	return v.imported
}

func (v *testVPN) expect(t *testing.T, want ...wire.NLRI) {
	t.Helper()
	got := v.pull()
	if len(got) != len(want) || slices.ContainsFunc(want, func(n wire.NLRI) bool { return got[n] == nil }) {
		t.Fatalf("VPN %s imports %v, want %v", v.source.name, slices.Collect(maps.Keys(got)), want)
	}
}

func newTable() *Table {
	return New(Config{LocalAS: wire.LocalAS{ASN: 65000}, RouterID: address(1), ClusterID: address(1), NextHop: address(1)})
}

// connectClients returns a session with each of some reflector clients, which do without RT Constraint.
func connectClients(table *Table, ids ...byte) (sessions []*Session) {
	var peers []*Source
	for _, id := range ids {
		peer := table.NewPeer(PeerConfig{Address: address(id), ASN: 65000, Role: wire.Role{Client: true}})
		peer.SetMaxRoutes(100_000)
		open := &wire.Open{ASN: 65000, RouterID: address(id), Families: wire.AllFamilies &^ (1 << wire.RTConstraint), FourOctet: true}
		peers, sessions = append(peers, peer), append(sessions, peer.Connect(open, open, slog.New(slog.DiscardHandler)))
	}
	table.UsePeers(peers)
	return sessions
}

func (s *Session) take(t testing.TB, message []byte) {
	_, _, err := s.Receive(func() (next []byte, _ error) {
		next, message = message, nil
		return next, nil
	})
	if err != nil {
		t.Fatal(err)
	}
}

// expectSent counts the routes in the UPDATEs that are due.
func (s *Session) expectSent(t *testing.T, announced, withdrawn int) {
	t.Helper()
	var w wire.UpdateWriter
	for more := true; more; {
		more = s.NextMessages(&w)
	}
	var got [2]int
	for rest := w.Messages(); len(rest) > 0; {
		message, _ := wire.SplitMessage(rest)
		var u wire.Update
		if err := u.Parse(message, wire.AllFamilies); err != nil {
			t.Fatal(err)
		}
		got[0], got[1], rest = got[0]+len(u.Reached), got[1]+len(u.Withdrawn), rest[len(message):]
	}
	if got != [2]int{announced, withdrawn} {
		t.Fatalf("%d routes were announced and %d withdrawn, want %d and %d", got[0], got[1], announced, withdrawn)
	}
}
