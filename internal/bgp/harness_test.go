package bgp

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"sagw/internal/bgp/bgptest"
	"sagw/internal/bgp/rib"
	"sagw/internal/bgp/session"
	"sagw/internal/bgp/wire"
	"sagw/mvpnsa"
)

var (
	unhex        = bgptest.Unhex
	hexAttribute = bgptest.HexAttribute
	reachOf      = bgptest.ReachOf
	unreachOf    = bgptest.UnreachOf
	hexSources   = bgptest.HexSources
	targets      = bgptest.Targets
	pipe         = bgptest.Pipe
)

var ip = netip.MustParseAddr

// A network lets speakers dial each other by address.
type network struct {
	t        *testing.T
	mu       sync.Mutex
	speakers map[netip.Addr]*Speaker
}

func inNetwork(t *testing.T, test func(*testing.T, *network)) {
	synctest.Test(t, func(t *testing.T) { test(t, &network{t: t, speakers: map[netip.Addr]*Speaker{}}) })
}

func runInNetwork(t *testing.T, name string, test func(*testing.T, *network)) {
	t.Run(name, func(t *testing.T) { inNetwork(t, test) })
}

func address(n byte) netip.Addr   { return netip.AddrFrom4([4]byte{192, 0, 2, n}) }
func address6(n byte) netip.Addr  { return netip.AddrFrom16([16]byte{0x20, 1, 0x0d, 0xb8, 15: n}) }
func settle(d time.Duration)      { time.Sleep(d); synctest.Wait() }
func peerAt(n byte) PeerConfig    { return peerIn(address(n), 65000) }
func clientAt(n byte) PeerConfig  { p := peerAt(n); p.ReflectorClient = true; return p }
func passiveAt(n byte) PeerConfig { p := peerAt(n); p.Passive = true; return p }

func peerIn(addr netip.Addr, asn uint32) PeerConfig {
	return PeerConfig{
		Address: addr, ASN: asn, HoldTime: 90 * time.Second, ConnectRetry: time.Second, Families: wire.AllFamilies,
		GracefulRestart: true, MaxRoutes: 100_000,
	}
}

func (n *network) start(id byte, change func(*Config), peers ...PeerConfig) *Speaker {
	config := Config{
		ASN: 65000, RouterID: address(id), ClusterID: address(id), NextHop: address(id), RestartTime: 2 * time.Minute,
		StaleTime: 6 * time.Minute, PeerChanged: func(netip.Addr, error) {},
		Dial: func(_ context.Context, p PeerConfig) (net.Conn, error) {
			n.mu.Lock()
			other := n.speakers[p.Address]
			n.mu.Unlock()
			if other == nil {
				return nil, errors.New("connection refused")
			}
			ours, theirs := pipe()
			if p.Address.Is6() {
				other.Accept(theirs, address6(id))
			} else {
				other.Accept(theirs, address(id))
			}
			return ours, nil
		},
	}
	if change != nil {
		change(&config)
	}
	s := New(config, slog.New(slog.DiscardHandler))
	n.t.Cleanup(func() { s.Stop(false) })
	s.SetPeers(peers)
	n.mu.Lock()
	defer n.mu.Unlock()
	n.speakers[address(id)], n.speakers[address6(id)] = s, s
	return s
}

// A testVPN keeps what it imports as "route: number of paths".
type testVPN struct {
	*rib.Client
	speaker  *Speaker
	name     string
	imported map[wire.NLRI][]*wire.Attrs
}

func attach(s *Speaker, name string, imports ...string) *testVPN {
	v := &testVPN{Client: s.Attach(name, func() {}), speaker: s, name: name, imported: map[wire.NLRI][]*wire.Attrs{}}
	s.SetImports(map[*rib.Client]rib.Import{v.Client: {Targets: targets(imports...)}})
	return v
}

func sourceActive(n int) wire.NLRI {
	return wire.MVPN(mvpnsa.NLRI{
		Type: mvpnsa.SourceActive, RD: mvpnsa.RD{0, 0, 0xfd, 0xe8, 0, 0, 0, 1},
		Source: netip.AddrFrom4([4]byte{10, byte(n >> 16), byte(n >> 8), byte(n)}), Group: ip("239.0.0.1"),
	})
}

func (v *testVPN) announce(target string, routes ...wire.NLRI) {
	attrs := wire.Local{NextHop: v.speaker.config.NextHop, Communities: targets(target)}.Attrs()
	for _, n := range routes {
		v.Set(&n, attrs)
	}
	v.Flush()
}

func (v *testVPN) pull() map[wire.NLRI][]*wire.Attrs {
	settle(0)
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
		t.Fatalf("VPN %s imports %v, want %v", v.name, slices.Collect(maps.Keys(got)), want)
	}
}

// A scriptedPeer is a connection on which a test plays the peer byte by byte.
type scriptedPeer struct {
	t *testing.T
	net.Conn
}

func defaultOpen() *wire.Open {
	return &wire.Open{ASN: 65000, RouterID: address(9), HoldTime: 90 * time.Second, Families: wire.AllFamilies &^ (1 << wire.RTConstraint), FourOctet: true, Refresh: true}
}

func dialScripted(t *testing.T, s *Speaker) *scriptedPeer { return dialFrom(t, s, address(9)) }

func dialFrom(t *testing.T, s *Speaker, from netip.Addr) *scriptedPeer {
	ours, theirs := pipe()
	t.Cleanup(func() { _ = ours.Close() })
	s.Accept(theirs, from)
	return &scriptedPeer{t, ours}
}

// establish brings up a session from the address that is the OPEN's router id.
func establish(t *testing.T, s *Speaker, o *wire.Open) *scriptedPeer {
	t.Helper()
	p := dialFrom(t, s, o.RouterID)
	p.send(o.Encode(), wire.KeepAlive)
	got := p.drain()
	state := s.peer(o.RouterID).status().State
	if len(got) < 2 || wire.TypeOf(got[1]) != wire.MsgKeepAlive || state != session.Established {
		t.Fatalf("the handshake gave %x and state %v", got, state)
	}
	return p
}

func openFrom(id byte) *wire.Open {
	o := defaultOpen()
	o.RouterID = address(id)
	return o
}

// startReflector returns a reflector with two scripted clients, at addresses 9 and 10.
func (n *network) startReflector() (s *Speaker, from, to *scriptedPeer) {
	peers := []PeerConfig{clientAt(9), clientAt(10)}
	peers[0].Passive, peers[1].Passive = true, true
	s = n.start(1, nil, peers...)
	return s, establish(n.t, s, openFrom(9)), establish(n.t, s, openFrom(10))
}

func (p *scriptedPeer) send(messages ...[]byte) {
	_, _ = p.Write(slices.Concat(messages...)) // a test that expects a reset checks for it
	settle(0)
}

// drain returns the messages that have arrived.
func (p *scriptedPeer) drain() (messages [][]byte) {
	_ = p.SetReadDeadline(time.Now().Add(time.Millisecond))
	b, _ := io.ReadAll(p)
	for message, _ := wire.SplitMessage(b); message != nil; message, _ = wire.SplitMessage(b) {
		messages, b = append(messages, message), b[len(message):]
	}
	return messages
}

// notification returns the code and subcode of the NOTIFICATION that has arrived, if one has.
func (p *scriptedPeer) notification() string {
	for _, message := range p.drain() {
		if wire.TypeOf(message) == wire.MsgNotification {
			return fmt.Sprint(message[headerSize], "/", message[headerSize+1])
		}
	}
	return ""
}

func updateOf(attrs ...string) []byte {
	b := unhex(strings.Join(attrs, ""))
	return frame(wire.MsgUpdate, append(binary.BigEndian.AppendUint16([]byte{0, 0}, uint16(len(b))), b...))
}

func announcementOf(routes string, attrs ...string) []byte {
	return updateOf(reachOf("000105 04c0000209 00"+routes), hexUsual, strings.Join(attrs, ""))
}

func withdrawalOf(routes string) []byte { return updateOf(unreachOf("000105" + routes)) }

// The parts of an UPDATE for sourceActive(1).
const (
	hexOrigin    = "400101 00"
	hexASPath    = "400200"
	hexLocalPref = "400504 00000064"
	hexTarget    = "c01008 0002fde800000001"
	hexRoute     = "0512 0000fde800000001 200a000001 20ef000001"
	hexMember    = "010c 0000fde800000001 c0000209" // an I-PMSI route
	hexReach     = "800e1d 000105 04c0000209 00" + hexRoute
	hexUnreach   = "800f17 000105" + hexRoute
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

// hexPath returns an AS_PATH of one sequence.
func hexPath(asns ...uint32) string {
	segment := fmt.Sprintf("02%02x", len(asns))
	for _, asn := range asns {
		segment += fmt.Sprintf("%08x", asn)
	}
	return hexAttribute(flagTransitive, attrASPath, segment)
}

// The tests make their messages without the codec under test.
const (
	headerSize = 19

	flagOptional, flagTransitive, flagPartial = 0x80, 0x40, 0x20
	optionalTransitive                        = flagOptional | flagTransitive

	attrASPath = 2
)

func frame(kind wire.MessageType, body []byte) []byte {
	return append(unhex(fmt.Sprintf("%s %04x %02x", strings.Repeat("ff", 16), headerSize+len(body), uint8(kind))), body...)
}

func refreshOf(f wire.Family) []byte {
	var w wire.UpdateWriter
	w.RouteRefresh(f)
	return w.Messages()
}
