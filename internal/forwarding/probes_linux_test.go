package forwarding

import (
	"net/netip"
	"slices"
	"testing"
	"testing/synctest"

	"sagw/internal/fib"
	"sagw/internal/forwarding/kerneltest"
	"sagw/internal/mcast"
	"sagw/internal/tunnel"
)

var loopback = netip.MustParseAddr("127.0.0.1")

func (r *rig) noteProbe(u fib.Upcall) {
	if source, isAddress := netip.AddrFromSlice(u.Packet); u.Kind == fib.Probe && isAddress {
		r.probes = append(r.probes, source.String())
	}
}

// probeComes from the second PE under a label, or on its tree. It returns what the gateway and multicast routing have got.
func (r *rig) probeComes(label uint32) (got []string) {
	p := kerneltest.Packet{SG: mcast.SG{Source: pe2, Group: loopback}, OuterSource: pe2, OuterDestination: pe1}
	switch r.config.Kind {
	case tunnel.VXLAN:
		if passes, _ := r.Core().Firewall(kerneltest.VXLAN(pe2, label, p.SG)); passes {
			got = r.Core().Receive(r.config.DeviceName(), p)
		}
	case tunnel.MPLSUDP:
		p.Label = label
		got = r.Core().Receive("sagw-mpls", p)
	default:
		p.OuterDestination = r.member(pe2).Group
		got = r.Core().Receive("sagw-gre", p)
	}
	synctest.Wait()
	got, r.probes = append(got, r.probes...), nil
	return got
}

//rfc:9026 [3.1.6.1] Probes travel through the tunnel that they test
func TestAProbeGoesWhereAFlowDoes(t *testing.T) {
	withEachKind(t, func(t *testing.T, r *rig) {
		r.start()
		copies := r.run()
		check(t, r.SetFlow(flow, fib.Entry{}))
		header := slices.Concat([]byte{0x45}, make([]byte, 11), pe1.AsSlice(), loopback.AsSlice())
		check(t, r.SendProbe(header))
		r.start()
		check(t, r.SetMembers(tunnel.Members{IPv4: []tunnel.Endpoint{r.member(pe2), r.member(pe3)}}))
		check(t, r.RemoveStale())
		check(t, r.SendProbe(header))
		expect(t, "before and after a restart", slices.Sorted(slices.Values(r.Core().Sent())), slices.Sorted(slices.Values(slices.Repeat(copies, 2)))...)
	})
}

//rfc:8562 [5.8] A tail consumes the probes, and forwards none
func TestAProbeReachesOnlyTheGateway(t *testing.T) {
	withEachKind(t, func(t *testing.T, r *rig) {
		r.start()
		members := tunnel.Members{IPv4: []tunnel.Endpoint{r.member(pe2)}}
		if !r.config.Kind.Replicates() {
			members.Probed = []tunnel.Feed{{Inclusive: r.member(pe2), Sender: tunnel.SenderAt(tunnel.Endpoint{Address: pe2})}}
		}
		check(t, r.SetMembers(members))
		check(t, r.RemoveStale())
		expect(t, "without any flow", r.probeComes(100), pe2.String())
	})
}

func TestProbesUnderALabelOfTheirOwnComeOnlyWhileExpected(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, tunnel.MPLSUDP)
		r.start()
		expect(t, "before", r.probeComes(5000))
		feed := tunnel.Feed{Inclusive: tunnel.Endpoint{Address: pe2, Label: 5000}, Sender: tunnel.SenderAt(tunnel.Endpoint{Address: pe2})}
		check(t, r.SetMembers(tunnel.Members{Probed: []tunnel.Feed{feed}}))
		expect(t, "while expected", r.probeComes(5000), pe2.String())
		check(t, r.SetMembers(tunnel.Members{}))
		expect(t, "afterwards", r.probeComes(5000))
	})
}
