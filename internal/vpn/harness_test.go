package vpn

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"sagw/internal/bgp/wire"
	"sagw/internal/drop"
	"sagw/internal/fib"
	"sagw/internal/host"
	"sagw/internal/mcast"
	"sagw/internal/probe"
	"sagw/internal/settings/settingstest"
	"sagw/internal/vpn/advert"
	"sagw/internal/vpn/inspect"
	"sagw/internal/vpn/journal"
	"sagw/internal/vpn/sadata"
	"sagw/internal/vpn/site"
	"sagw/internal/vpn/tib"
	"sagw/meshgroup"
	"sagw/msdp"
	"sagw/mvpnsa"
	"sagw/pim"
	"sagw/rpec"
)

var (
	ip = netip.MustParseAddr

	ourRP, crp   = ip("10.0.9.1"), ip("10.0.0.2")
	ourLink, ce  = ip("10.0.1.1"), ip("10.0.1.2")
	local        = mcast.SG{Source: ip("10.1.0.1"), Group: ip("239.1.1.1")}
	remote       = mcast.SG{Source: ip("10.2.0.1"), Group: ip("239.1.1.1")}
	remotePrefix = netip.MustParsePrefix("10.2.0.0/16")
)

// Parts of a VPN's config.
const (
	withMSDP   = "msdp = { local_address = '10.0.0.1', peer = [{ address = '10.0.0.2' }] }\n"
	withRP     = "rp.address = '10.0.9.1'\n"
	withPIM    = "pim.interfaces = ['eth1']\n"
	withPrefix = "upstream.local = [{ prefix = '10.1.0.0/16', via = '10.0.1.2' }]\n"
	withJoin   = "joins.static = [{ source = '10.2.0.1', group = '239.1.1.1' }]\n"
)

// A bench owns a VPN as a gateway would, on a clock of its own. It stands in for BGP, the host and the kernel.
type bench struct {
	*VPN
	t   testing.TB
	now time.Time

	imported  map[wire.NLRI][]*wire.Attrs
	exported  map[wire.NLRI]*wire.Attrs
	addresses map[wire.NLRI]*wire.Attrs // the address routes, which are not among those
	kernel    map[mcast.SG]fib.Entry
	packets   map[mcast.SG]uint64 // as the kernel counts them
	strays    map[mcast.SG]uint64 // likewise, of those by the wrong interface
	refusal   error               // that the kernel gives for each entry
	sent      []string            // since the last expect
	reported  []journal.Drop
	retracted []wire.NLRI
	registers []*pim.Register
	asserts   []*pim.Assert
	probes    map[probe.Session]probe.Status
	hellos    map[site.Socket]pim.Packet // the latest
	wakeUps   int
}

func newBench(t testing.TB, lines string) *bench {
	t.Helper()
	b := &bench{
		t: t, now: time.Unix(1e9, 0),
		imported: map[wire.NLRI][]*wire.Attrs{}, exported: map[wire.NLRI]*wire.Attrs{}, kernel: map[mcast.SG]fib.Entry{},
		addresses: map[wire.NLRI]*wire.Attrs{}, packets: map[mcast.SG]uint64{}, strays: map[mcast.SG]uint64{}, hellos: map[site.Socket]pim.Packet{},
		probes: map[probe.Session]probe.Status{},
	}
	b.VPN = New(b.now, settingstest.VPN(t, lines), b)
	b.setLinks(map[string]host.Link{"eth1": {Index: 1, Up: true, Addrs: []netip.Addr{ourLink}}})
	b.SetMSDPPeerUp(b.now, crp, true)
	b.fromCE(&pim.Hello{HoldTime: pim.Forever})
	b.wait(0)
	b.sent = nil
	return b
}

func (b *bench) Dropped(d journal.Drop)          { b.reported = append(b.reported, d) }
func (b *bench) NearlyFull(meshgroup.Allowance)  {}
func (b *bench) Watching() bool                  { return false }
func (b *bench) SourceEvent(meshgroup.Event)     {}
func (b *bench) JoinChanged(mcast.SG, *tib.Join) {}

func (b *bench) setLinks(links map[string]host.Link) {
	b.SetHost(host.View{Snapshot: &host.Snapshot{Links: links}})
	b.followPlan()
}

func (b *bench) setForwarding(works bool) {
	var counters fib.Counters
	if works {
		counters = b
	}
	b.SetForwarding(counters)
	b.setKernelState(fib.KernelState{Works: works})
}

func (b *bench) takeRequests() Requests {
	b.Settle(b.now)
	return b.TakeRequests()
}

func (b *bench) setKernelState(state fib.KernelState) {
	b.SetKernelState(state)
	b.Settle(b.now)
}

func (b *bench) setCutOff(cutOff bool) {
	b.SetCutOff(cutOff)
	b.Settle(b.now)
}

func (b *bench) retract(n *wire.NLRI, _ *wire.Attrs) { b.retracted = append(b.retracted, *n) }

func (b *bench) FlowCounts(sg mcast.SG) (fib.FlowCounts, bool) {
	return fib.FlowCounts{Counts: fib.Counts{Packets: b.packets[sg]}, WrongPackets: b.strays[sg]}, b.kernel[sg].In.Kind != fib.NoPort
}

func (b *bench) followPlan() {
	b.Settle(b.now)
	plan := b.Plan()
	var open []site.Socket
	for socket := range plan.PIM {
		open = append(open, socket)
	}
	b.SetPIMSockets(b.now, open)
	b.Settle(b.now)
	b.SetProblem(b.now, plan.Problem)
}

func (b *bench) reload(lines string) {
	b.t.Helper()
	b.Reconfigure(b.now, settingstest.VPN(b.t, lines))
	b.followPlan()
}

func (b *bench) sa(rp netip.Addr, flows ...mcast.SG) {
	m := msdp.SourceActive{RP: rp}
	m.Entries = append(m.Entries, flows...)
	b.ReceiveSA(b.now, crp, &m)
}

func (b *bench) fromCE(m pim.Message) {
	b.ReceivePIM(b.now, pim.Packet{Interface: "eth1", Source: ce, Message: m}, 1, nil)
	b.Settle(b.now)
}

func (b *bench) register(from, to netip.Addr, sg mcast.SG) {
	b.ReceivePIM(b.now, pim.Packet{Source: from, Destination: to, Message: &pim.Register{Source: sg.Source, Group: sg.Group}}, 1, nil)
}

func (b *bench) route(n wire.NLRI, paths ...*wire.Attrs) {
	b.imported[n] = paths
	b.ImportRoute(b.now, &n, paths)
	b.Settle(b.now)
}

func rd(n int) mvpnsa.RD { return mvpnsa.RD{0, 0, 0xfd, 0xe9, 0, 0, byte(n >> 8), byte(n)} }

func nthPE(n int) netip.Addr { return netip.AddrFrom4([4]byte{198, 51, byte(n >> 8), byte(n)}) }

func nthFlow(n int) mcast.SG {
	return mcast.SG{Source: netip.AddrFrom4([4]byte{10, 1, byte(n >> 8), byte(n)}), Group: local.Group}
}

func flowRoute(kind mvpnsa.RouteType, rd mvpnsa.RD, sg mcast.SG) wire.NLRI {
	return wire.MVPN(mvpnsa.NLRI{Type: kind, RD: rd, Source: sg.Source, Group: sg.Group})
}

func prefixRoute(rd mvpnsa.RD) wire.NLRI {
	return wire.NLRI{Family: wire.VPN4, NLRI: mvpnsa.NLRI{RD: rd}, Prefix: remotePrefix}
}

func memberRoute(rd mvpnsa.RD, pe netip.Addr) wire.NLRI {
	return wire.MVPN(mvpnsa.NLRI{Type: mvpnsa.IntraASIPMSI, RD: rd, Originator: pe})
}

func pathVia(nextHop netip.Addr, communities ...rpec.Community) *wire.Attrs {
	return &wire.Attrs{Path: mvpnsa.Path{NextHop: nextHop, Communities: communities}}
}

func pathFrom(pe netip.Addr) *wire.Attrs { return pathVia(pe, rpec.RouteImport(pe, 7)) }

func tunnelFrom(pe netip.Addr) *wire.Attrs {
	attrs := pathVia(pe, rpec.VXLAN())
	attrs.PMSI = &mvpnsa.PMSI{Type: mvpnsa.IngressReplication, Label: 9, ID: pe.AsSlice()}
	return attrs
}

func pathWithRP(rp netip.Addr) *wire.Attrs {
	community, _ := rpec.RPAddress(rp)
	return pathVia(nthPE(1), community)
}

// wait lets time pass, and takes all that the VPN has to send.
func (b *bench) wait(d time.Duration) {
	end := b.now.Add(d)
	for {
		b.wakeUps++
		b.Advance(b.now)
		busy := b.pull()
		deadline, ok := b.Deadline()
		switch {
		case busy:
		case !ok || deadline.After(end):
			b.now = end
			return
		case deadline.After(b.now):
			b.now = deadline
		}
	}
}

func (b *bench) pull() (busy bool) {
	b.Settle(b.now)
	busy = b.NextRoutes(b.now, b.export, b.retract)
	withData, plain := b.NextSAs(b.now, nil, crp)
	for _, sa := range withData {
		b.note("SA %v, RP %v, with %d bytes", sa.Source, sa.RP, len(sa.Packet))
	}
	b.DeliverFirstPackets(func(p sadata.Delivery) error {
		b.note("packet of %v on %v", p.Source, p.Interfaces)
		return nil
	})
	for _, sa := range plain {
		b.note("SA %v, RP %v", sa.Source, sa.RP)
	}
	for _, p := range b.TakePIM(b.now) {
		b.notePIM(p)
	}
	for _, f := range b.TakeFlows() {
		if b.refusal == nil {
			b.kernel[f.SG] = f.Entry
		}
		b.AnswerFlow(b.now, f, b.refusal)
	}
	if b.TakeRequests().Routes {
		for n, paths := range b.imported {
			b.ImportRoute(b.now, &n, paths)
		}
		return true
	}
	return busy || b.HasSAs(crp) || b.HasPIM()
}

func (b *bench) note(format string, args ...any) {
	b.sent = append(b.sent, fmt.Sprintf(format, args...))
}

// export notes only changes, as the speaker sends only those.
func (b *bench) export(n *wire.NLRI, attrs *wire.Attrs) {
	if advert.IsAddressRoute(&n.NLRI) {
		b.exportAddress(n, attrs)
		return
	}
	name := fmt.Sprint(n.Type, " ", n.RD, " ", n.Source)
	if n.Prefix.IsValid() {
		name = fmt.Sprint("prefix ", n.RD, " ", n.Prefix)
	} else if n.Originator.IsValid() {
		name = fmt.Sprint(n.Type, " ", n.Family)
	}
	old := b.exported[*n]
	switch {
	case attrs == nil && old != nil:
		delete(b.exported, *n)
		b.note("withdraw %s", name)
	case attrs != nil && (old == nil || !slices.Equal(old.Communities, attrs.Communities)):
		b.exported[*n] = attrs
		b.note("announce %s %v", name, attrs.Communities)
	}
}

func (b *bench) notePIM(p pim.Packet) {
	switch m := p.Message.(type) {
	case *pim.Hello:
		b.note("Hello %v", m.HoldTime)
		b.hellos[site.SocketOf(&p)] = p
	case *pim.JoinPrune:
		for _, set := range m.Groups {
			for _, s := range set.Joins {
				b.note("Join %v %v", s.Address, m.HoldTime)
			}
			for _, s := range set.Prunes {
				b.note("Prune %v", s.Address)
			}
		}
	case *pim.Register:
		b.note("register from %v to %v", p.Source, p.Destination)
		b.registers = append(b.registers, m)
	case *pim.Assert:
		b.note("assert from %v to %v", p.Source, p.Destination)
		b.asserts = append(b.asserts, m)
	default:
		b.note("%s from %v to %v", site.PIMTypeOf(m), p.Source, p.Destination)
	}
}

// expect lets time pass, and compares all that was sent since the last call.
func (b *bench) expect(d time.Duration, want ...string) {
	b.t.Helper()
	b.wait(d)
	diff := cmp.Diff(want, b.sent)
	if diff != "" {
		b.t.Fatalf("sent (-want +got):\n%s", diff)
	}
	b.sent = nil
}

// skip lets time pass, and forgets what was sent.
func (b *bench) skip(d time.Duration) {
	b.wait(d)
	b.sent = nil
}

func (b *bench) expectDrops(why drop.Reason, want uint64) {
	b.t.Helper()
	got := b.View().Stats().Sources.Drops[why]
	if got != want {
		b.t.Fatalf("%s was counted %d times, want %d", why, got, want)
	}
}

func (b *bench) isActive(sg mcast.SG) bool { return b.View().Explain(sg, false).Fate == inspect.Active }
