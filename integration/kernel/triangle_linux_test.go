package kernel

import (
	"fmt"
	"testing"

	"sagw/integration/lab"
)

// A triangle has gateways 1 and 2 on the LAN of site 1, and gateway 3 at site 3. Each site has one plain host. On the LAN,
// gateway 1 has the lower addresses, so it is the querier and gateway 2 the DR.
type triangle struct {
	t         *testing.T
	core, lan lab.LAN
	near, far lab.Host
	machines  map[int]lab.Host
	gateways  map[int]*lab.Gateway
}

// newTriangle plugs the cables by one command for each host, since each is slow to start in a guest.
func newTriangle(t *testing.T) *triangle {
	n := &triangle{t: t, core: lab.NewLAN(t), lan: lab.NewLAN(t), near: lab.NewHost(t)}
	n.machines, n.gateways = map[int]lab.Host{}, map[int]*lab.Gateway{}
	for number := 1; number <= 3; number++ {
		h := lab.NewHost(t)
		n.machines[number] = h
		n.core.IP(t, "link add to%d up mtu 1600 master lan type veth peer name core mtu 1600 netns %s", number, h.Namespace)
		h.IP(t, "address add 192.0.2.%d/24 dev core\naddress add 2001:db8::%[1]d/64 dev core\nlink set core up\n"+
			"address add 10.9.9.9/32 dev lo\naddress add 2001:db8:9::9/128 dev lo", number)
	}
	for number := 1; number <= 2; number++ {
		n.lan.IP(t, "link add to%d up master lan type veth peer name hosts netns %s", number, n.machines[number].Namespace)
		n.machines[number].IP(t, "link set hosts addrgenmode none\nlink set hosts up\naddress add fe80::%d/64 dev hosts\n"+
			"address add 10.1.0.%[1]d/24 dev hosts\naddress add 2001:db8:1::%[1]d/64 dev hosts", number)
	}
	n.lan.Attach(t, n.near, "lan 10.1.0.10/24 2001:db8:1::10/64")
	n.near.IP(t, "route add default dev lan")
	n.far = hostOnLAN(t, n.machines[3], "hosts", 3)
	return n
}

// triangleConfig ends in the keys of the gateway's VPN.
func triangleConfig(number int, keys string) string {
	site := map[int]int{1: 1, 2: 1, 3: 3}[number]
	return lab.CoreConfig(number, number%3+1, (number+1)%3+1) +
		fmt.Sprintf("[[vpn]]\nname = 'blue'\nrd = '1:%d'\nroute_targets = '1:0'\npim.interfaces = 'hosts'\n", number) +
		fmt.Sprintf("upstream = { announce = true, local = [{ prefix = '10.%d.0.0/24' }, { prefix = '2001:db8:%[1]d::/64' }] }\n", site) +
		keys
}

// start returns once the gateways know each other, and the election on the LAN is over.
func (n *triangle) start(keysOf func(number int) string) {
	for number := 1; number <= 3; number++ {
		n.gateways[number] = lab.StartGateway(n.t, n.machines[number], triangleConfig(number, keysOf(number)))
	}
	n.waitUntilElected()
}

func (n *triangle) waitUntilElected() {
	n.gateways[3].WaitUp(2)
	for number := 1; number <= 2; number++ {
		g := n.gateways[number]
		g.WaitUp(4) // two BGP peers, and the partner as a PIM neighbour in both families
		lab.Eventually(n.t, "it stands for DR", func() bool { return standsForDR(g) })
	}
}
