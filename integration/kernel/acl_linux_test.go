package kernel

import (
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"testing"

	"sagw/integration/lab"
	"sagw/internal/host/sockets"
)

func indexOf(t *testing.T, h lab.Host, link string) int {
	number, _, _ := strings.Cut(h.Shell(t, "ip link show "+link), ":")
	index, err := strconv.Atoi(number)
	lab.Check(t, err)
	return index
}

// crowdedHost lists the core, the site with its peers, and 8,000 interfaces of which only the ACL is told.
func (e edge) crowdedHost(t *testing.T, host lab.Host, other sockets.Ingress, morePeers int) []sockets.Ingress {
	site := sockets.Ingress{Index: indexOf(t, host, "site"), FacesCustomer: true, Peers: []netip.Addr{e.ce}}
	for n := range morePeers {
		site.Peers = append(site.Peers, lab.NthFlow(1000+n).Source)
	}
	interfaces := []sockets.Ingress{{Index: indexOf(t, host, "core"), Peers: []netip.Addr{e.peer}}, site}
	for other.Index = 100; other.Index < 8100; other.Index += 2 {
		interfaces = append(interfaces, other, sockets.Ingress{Index: other.Index + 1, FacesCustomer: true})
	}
	return interfaces
}

func TestACLLetsPeersInWithThousandsOfInterfaces(t *testing.T) {
	t.Parallel()
	for name, tt := range map[string]struct {
		everyOther      sockets.Ingress
		morePeers       int
		problem         string
		answersStranger bool
	}{
		"in a row":                    {everyOther: sockets.Ingress{FacesCustomer: true}, problem: "<nil>"},
		"between bare ones":           {problem: "neither an address nor a route"},
		"between ones with addresses": {everyOther: sockets.Ingress{HasAddress: true}, problem: "that have no route to a peer"},
		"and a thousand peers":        {morePeers: 1000, problem: "open to any address", answersStranger: true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			e, host, core, customer := edges["IPv4"], lab.NewHost(t), lab.NewHost(t), lab.NewHost(t)
			e.plugCore(t, host, core)
			e.plugLAN(t, host, customer)
			var acl sockets.ACL
			var listener *sockets.Listener
			lab.Check(t, host.Do(func() (err error) {
				listener, err = acl.Listen(lab.Endpoint("0.0.0.0:179"), nil)
				return err
			}))
			defer listener.Close()

			acl.Set(e.crowdedHost(t, host, tt.everyOther, tt.morePeers))
			lab.ExpectText(t, fmt.Sprint(acl.Problem()), tt.problem)
			lab.Eventually(t, "the core is answered", func() bool { return answersSYN(core, e.peer, e.gateway) })
			e.waitForAnswer(t, customer, e.ce, true)
			e.waitForAnswer(t, customer, e.stranger, tt.answersStranger)
		})
	}
}
