package kernel

import (
	"strings"
	"testing"

	"sagw/integration/lab"
)

// FRR hears IGMP only by the multicast routing socket, so this needs the full kernel. With the default timers, the router
// that loses the election can learn of a Leave in time only from the winner's queries.
//
//rfc:3376 [4.1.6, 4.1.7, 6.6.2; RFC 3810, 7.6.2] The lowest address is the querier, and the others adopt its timers
func TestKernelFRRAsRivalQuerier(t *testing.T) {
	if !lab.InKernel(t) {
		return
	}
	t.Run("FRR wins", func(t *testing.T) {
		l := newRivalLAN(t, "172.16.0.3", "172.16.0.2")
		l.startGateway()
		l.startFRR()
		l.expectQuerier("172.16.0.2", "local")
		l.joinAndLeave()
	})
	t.Run("the gateway wins", func(t *testing.T) {
		l := newRivalLAN(t, "172.16.0.1", "172.16.0.2")
		l.startFRR()
		l.startGateway()
		l.expectQuerier("172.16.0.1", "other")
		l.joinAndLeave()
	})
}

// A rivalLAN has a gateway, FRR and a host. A router queries when it starts, so the one that is to win starts last.
type rivalLAN struct {
	t                     *testing.T
	machine, router, host lab.Host
	gateway               *lab.Gateway
	frr                   *lab.FRR
}

func newRivalLAN(t *testing.T, gatewayAddress, frrAddress string) *rivalLAN {
	l := &rivalLAN{t: t, machine: lab.NewHost(t), router: lab.NewHost(t), host: lab.NewHost(t)}
	lan := lab.NewLAN(t)
	lan.Attach(t, l.machine, "site "+gatewayAddress+"/24")
	lan.Attach(t, l.router, "site "+frrAddress+"/24")
	lan.Attach(t, l.host, "site 172.16.0.77/24")
	return l
}

func (l *rivalLAN) startGateway() {
	l.gateway = lab.StartGateway(l.t, l.machine, lab.CoreConfig(1)+"[[vpn]]\nname = 'blue'\nrd = '65000:1'\nroute_targets = '65000:1'\n"+lab.ServeHosts)
}

func (l *rivalLAN) startFRR() {
	l.frr = lab.StartFRR(l.t, l.router, "pimd", "interface site\n ip pim\n ip igmp\n")
	l.frr.WaitFor("show ip igmp interface", "local")
}

func (l *rivalLAN) expectQuerier(address, asFRRSeesIt string) {
	l.t.Helper()
	l.frr.WaitFor("show ip igmp interface", asFRRSeesIt)
	lab.Eventually(l.t, "the gateway takes "+address+" for the querier", func() bool {
		return l.gateway.VPN().IGMP.Links[0].Querier.Address == lab.IP(address)
	})
}

func (l *rivalLAN) joinAndLeave() {
	l.t.Helper()
	leave := lab.Subscription{Group: lab.Camera.Group}.Open(l.t, l.host)
	lab.WaitForMembers(l.t, l.gateway, lab.Camera.Group, "exclude [] [] IGMPv3")
	l.frr.WaitFor("show ip igmp groups", lab.Camera.Group.String())

	leave()
	lab.WaitForMembers(l.t, l.gateway, lab.Camera.Group)
	lab.Eventually(l.t, "FRR has dropped the group", func() bool {
		return !strings.Contains(l.frr.Show("show ip igmp groups"), lab.Camera.Group.String())
	})
}
