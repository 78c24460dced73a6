package vpn

import (
	"testing"
	"time"

	"sagw/internal/host"
	"sagw/pim"
)

const retractionDelay, helloWait = 3 * time.Second, 35 * time.Second

const announcing = withVXLAN + "upstream.announce = true\n"

func (b *bench) expectRetracted(d time.Duration, wantPrefixes, wantMembership bool) {
	b.t.Helper()
	b.wait(d)
	var prefixes, membership bool
	for _, n := range b.retracted {
		prefixes = prefixes || n.Prefix.IsValid()
		membership = membership || n.Originator.IsValid()
	}
	b.retracted = nil
	if prefixes != wantPrefixes || membership != wantMembership {
		b.t.Fatalf("retracted prefixes: %v, and I-PMSI routes: %v", prefixes, membership)
	}
}

func TestRoutesAreRetractedOnlyIfTheTunnelStaysBroken(t *testing.T) {
	b := newBench(t, announcing)
	b.expectRetracted(retractionDelay-time.Millisecond, false, false)
	b.expectRetracted(time.Millisecond, true, true)

	b = newBench(t, announcing)
	b.wait(2 * time.Second)
	b.setForwarding(true)
	b.expectRetracted(time.Hour, false, false)

	newBench(t, announcing+"observe_only = true\n").expectRetracted(time.Hour, false, false)
}

func TestPrefixIsRetractedWhenItsLinkIsDown(t *testing.T) {
	b := newTunnelBench(t, announcing)
	b.setHost(map[string]host.Link{"eth1": down(eth1)})
	b.expectRetracted(retractionDelay, true, false)
}

func TestPrefixIsNotRetractedWhileItsNextHopMayStillSayHello(t *testing.T) {
	b := newTunnelBench(t, announcing)
	b.fromCE(&pim.Hello{}) // it says goodbye
	b.expectRetracted(helloWait-time.Millisecond, false, false)
	b.expectRetracted(time.Millisecond, true, false)
}
