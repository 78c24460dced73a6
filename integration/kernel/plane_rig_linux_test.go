package kernel

import (
	"errors"
	"fmt"
	"net"
	"strings"
	"testing"

	"sagw/integration/lab"
	"sagw/internal/fib"
	"sagw/internal/forwarding"
	"sagw/internal/host"
	"sagw/internal/mcast"
	"sagw/internal/tunnel"
)

const blueTable = 10

var (
	liveFlow  = mcast.SG{Source: lab.Camera.Source, Group: liveGroup}
	staleFlow = mcast.SG{Source: lab.Camera.Source, Group: staleGroup}
	toCore    = fib.Entry{In: fib.SitePort("to-blue"), Out: []fib.Port{{Kind: fib.Core}}}
)

// from takes a flow out of the inclusive tunnel of a root, into a VPN with its own tunnel and one interface.
func from(root, own tunnel.Config, iface string) fib.Entry {
	feed := tunnel.Feed{Inclusive: tunnel.Endpoint{Address: root.Local, Label: own.Label, Group: root.Group}, Sender: tunnel.SenderAt(root.Own())}
	return fib.Entry{In: fib.Port{Kind: fib.Core}, Out: []fib.Port{fib.SitePort(iface)}, Feed: feed}
}

// A planeSite is a forwarding plane in VRF blue, which the test drives in place of a gateway.
type planeSite struct {
	forwarding.Plane // nil while closed
	t                *testing.T
	host, end        lab.Host
	config           tunnel.Config
	core             *forwarding.Core
	hasNoVRF         bool
	interfaces       []string
	endpoints        []tunnel.Endpoint
	flows            map[mcast.SG]fib.Entry
}

// newPlaneSite makes the hosts of site n, whose VNI is 1000+n, and opens nothing yet.
func newPlaneSite(t *testing.T, n int) *planeSite {
	s := &planeSite{t: t, host: lab.NewHost(t), interfaces: []string{"to-blue"}, flows: map[mcast.SG]fib.Entry{}}
	s.end = attachSite(t, s.host, "blue", blueTable, n)
	s.config = tunnel.Config{Label: uint32(1000 + n), Local: lab.IP(fmt.Sprint("192.0.2.", n)), Port: 4789, MTU: 1500}
	s.core = forwarding.NewCore()
	t.Cleanup(func() { s.core.Leave() })
	t.Cleanup(s.close)
	return s
}

// newPlanePair joins the source's site and the receiver's by a core of 1500 bytes, with addresses of both families.
func newPlanePair(t *testing.T) (a, b *planeSite) {
	a, b = newPlaneSite(t, 1), newPlaneSite(t, 2)
	lab.Link(t, a.host, "core 192.0.2.1/24 2001:db8::1/64", b.host, "core 192.0.2.2/24 2001:db8::2/64")
	a.floodTo(b)
	a.flows[liveFlow] = toCore
	b.flows[liveFlow] = b.from(a)
	return a, b
}

func (s *planeSite) from(root *planeSite) fib.Entry {
	return from(root.config, s.config, "to-blue")
}

func (s *planeSite) floodTo(other *planeSite) {
	s.endpoints = []tunnel.Endpoint{{Address: other.config.Local, Label: other.config.Label}}
}

func (s *planeSite) indexOf(name string) (index int) {
	lab.Check(s.t, s.host.Do(func() error {
		iface, err := net.InterfaceByName(name)
		if err == nil {
			index = iface.Index
		}
		return err
	}))
	return index
}

func (s *planeSite) open() error {
	vrf := host.Link{Index: s.indexOf("blue"), Table: blueTable}
	if s.hasNoVRF {
		vrf = host.Link{}
	}
	return s.host.Do(func() (err error) {
		plan := forwarding.GuardPlan{RouterID: lab.IP("192.0.2.1"), Tunnels: []*tunnel.Config{&s.config}}
		s.core.SetPlan(plan)
		s.Plane, err = forwarding.Open(s.core, s.config, lab.Loopback.Instance, vrf, func(fib.Upcall) {})
		return err
	})
}

// reconcile makes the calls that a gateway makes when the host has changed. It makes them in the host's namespace,
// which the plane takes for the process's own.
func (s *planeSite) reconcile() error {
	if s.Plane != nil && !s.Intact() {
		s.close()
	}
	isNew := s.Plane == nil
	if isNew {
		err := s.open()
		if err != nil {
			return err
		}
	}

	indexes := map[string]int{}
	for _, name := range s.interfaces {
		indexes[name] = s.indexOf(name)
	}
	changed, err := s.SetInterfaces(indexes)
	if isNew || changed {
		for sg, f := range s.flows {
			err = errors.Join(err, s.SetFlow(sg, f))
		}
	}
	setEndpoints := func() error { return s.SetMembers(tunnel.Members{IPv4: s.endpoints, IPv6: s.endpoints}) }
	return errors.Join(err, s.host.Do(s.Repair), s.host.Do(setEndpoints))
}

func (s *planeSite) mustReconcile() {
	s.t.Helper()
	lab.Check(s.t, s.reconcile())
}

func (s *planeSite) expectProblem(text string) {
	s.t.Helper()
	err := s.reconcile()
	if err == nil || !strings.Contains(err.Error(), text) {
		s.t.Fatalf("the problem is %v, not %q", err, text)
	}
}

func (s *planeSite) close() {
	if s.Plane != nil {
		s.Close()
		s.Plane = nil
	}
}

func (s *planeSite) leave() {
	s.Leave()
	s.core.Leave()
	s.Plane, s.core = nil, forwarding.NewCore()
}
