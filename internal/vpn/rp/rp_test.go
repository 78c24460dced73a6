package rp

import (
	"errors"
	"net/netip"
	"testing"
	"time"

	"sagw/internal/drop"
	"sagw/internal/fib"
	"sagw/internal/mcast"
	"sagw/internal/settings"
	"sagw/internal/settings/settingstest"
	"sagw/internal/vpn/journal/journaltest"
	"sagw/internal/vpn/rp/rpmap"
	"sagw/internal/vpn/rp/rpmap/rpmaptest"
	"sagw/internal/vpn/site"
	"sagw/meshgroup"
	"sagw/pim"
)

var (
	ip = netip.MustParseAddr

	staticRP, learnedRP, dr = ip("10.0.9.1"), ip("10.0.9.2"), ip("10.0.1.2")
	ofStatic                = mcast.SG{Source: ip("10.1.0.1"), Group: ip("239.1.1.1")}
	ofLearned               = mcast.SG{Source: ip("10.1.0.1"), Group: ip("225.1.1.1")}
)

const learning = "rp = [{ address = '10.0.9.1', groups = ['239.0.0.0/8'] }]\npim = { interfaces = ['eth1'], rp_discovery = ['auto_rp'] }\n"

// A router is the RP of a VPN that does not forward.
type router struct {
	*Registrar
	listener Listener
	now      time.Time
	changes  int
}

func newRouter(t *testing.T, lines string) *router {
	c, r := settingstest.VPN(t, lines), &router{now: time.Unix(1e9, 0)}
	around := &Surroundings{
		RPs: NewMap(c, func() { r.changes++ }), Sources: meshgroup.New(r.now, c.Sources, meshgroup.Hooks{}),
		Interfaces: &site.Interfaces{}, MSDP: &site.MSDPPeers{}, FIB: &fib.Table{}, Journal: journaltest.New(&r.now),
	}
	around.PIM = site.NewPIM(pim.Hooks{}, around.Journal)
	r.Registrar, r.listener = NewRegistrar(around), Listener{RPs: around.RPs, Journal: around.Journal}
	r.Reconfigure(c)
	return r
}

func (r *router) hearMapping() {
	all := []rpmap.AutoRPRange{{Groups: netip.MustParsePrefix("224.0.0.0/4")}, {Groups: netip.MustParsePrefix("239.1.1.0/24")}}
	m := rpmap.AutoRP{HoldTime: time.Minute, RPs: []rpmap.AutoRPEntry{{Address: learnedRP, PIMVersions: 3, Ranges: all}}}
	r.listener.ReceiveAutoRP(r.now, dr, rpmaptest.AutoRP(&m))
}

func (r *router) register(to netip.Addr, sg mcast.SG) {
	register := &pim.Register{Source: sg.Source, Group: sg.Group}
	r.Receive(r.now, pim.Packet{Source: dr, Destination: to, Message: register}, register)
}

func TestStaticRPWinsAndOnlyAChangeIsReported(t *testing.T) {
	r := newRouter(t, learning)
	r.hearMapping()
	r.hearMapping()
	rps := r.around.RPs
	first, _ := rps.For(ofStatic.Group)
	second, _ := rps.For(ofLearned.Group)
	if first != staticRP || second != learnedRP || r.changes != 1 {
		t.Errorf("the RPs are %v and %v, after %d changes", first, second, r.changes)
	}

	rps.Advance(r.now.Add(time.Minute))
	if _, isKnown := rps.For(ofLearned.Group); isKnown || r.changes != 2 {
		t.Errorf("the mapping outlives its hold time: %v, after %d changes", isKnown, r.changes)
	}
}

func TestEveryRegisterIsStoppedAndOnlyAFitOneMakesASource(t *testing.T) {
	for want, tt := range map[drop.Reason]struct {
		lines string
		to    netip.Addr
		sg    mcast.SG
	}{
		drop.None:           {"", staticRP, ofStatic},
		drop.NotOurRP:       {"", learnedRP, ofStatic},
		drop.SSMGroup:       {"", staticRP, mcast.SG{Source: ofStatic.Source, Group: ip("232.1.1.1")}},
		drop.RegisterDenied: {"accept_registers_from = ['10.7.0.0/16']\n", staticRP, ofStatic},
	} {
		r := newRouter(t, "rp.address = '10.0.9.1'\n[vpn.pim]\n"+tt.lines)
		r.register(tt.to, tt.sg)
		isTaken := r.around.Sources.Active(tt.sg)
		isCounted := want == drop.None || r.around.Journal.Drops()[want] == 1
		if isTaken != (want == drop.None) || !isCounted || len(r.around.PIM.Take()) != 1 {
			t.Errorf("%v: it is taken: %v; the records are %+v", want, isTaken, r.around.Journal.Rejected())
		}
	}
}

func TestRegisterThatCameBeforeItsMappingIsTakenWithIt(t *testing.T) {
	r := newRouter(t, learning)
	r.register(learnedRP, ofLearned)
	longAgo := r.now.Add(-time.Hour)
	if r.around.Sources.Active(ofLearned) || r.HaveRegistered(r.now, longAgo) {
		t.Fatal("it is taken too early, or not kept")
	}
	r.hearMapping()
	r.RPsChanged(r.now)
	r.Advance(r.now)
	if !r.around.Sources.Active(ofLearned) || !r.HaveRegistered(r.now, longAgo) {
		t.Error("it is not taken")
	}
}

func TestEarlyRegistersKeepToMaxSources(t *testing.T) {
	r := newRouter(t, learning+"max_sources = 3\n")
	for sg, i := ofLearned, 0; i < 10; sg.Source, i = sg.Source.Next(), i+1 {
		r.register(learnedRP, sg)
	}
	if r.early.count() != 3 {
		t.Errorf("%d are kept", r.early.count())
	}
}

func TestRegisterGoesToOneOfTheVPNsThatShareASocket(t *testing.T) {
	blue, red := settingstest.VPN(t, learning), settingstest.VPN(t, "pim = { interfaces = ['eth2'], rp_discovery = ['bsr'] }\n")
	red.Name = "red"
	s := NewSharings([]*settings.VPN{blue, red})[blue.Instance]
	if !s.IsFor("red", staticRP, "eth2") || s.IsFor("blue", staticRP, "eth2") {
		t.Error("the interface does not decide")
	}
	if !s.IsFor("blue", staticRP, "core") || s.IsFor("red", staticRP, "core") {
		t.Error("the static RP does not decide")
	}
	if !errors.Is(s.CheckRegister(learnedRP, "core"), ErrAmbiguous) || s.CheckRegister(learnedRP, "eth1") != nil {
		t.Error("a learned RP is believed to tell them apart")
	}
}
