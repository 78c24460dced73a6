package kernel

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"sagw/integration/lab"
)

type tunnelKind string

const (
	vxlanTunnel   tunnelKind = "vxlan"
	mplsUDPTunnel tunnelKind = "mpls_udp"
	pimSSMTunnel  tunnelKind = "pim_ssm"
)

// A peNumber is the last part of a gateway's core address.
type peNumber int

var allPEs = []peNumber{1, 2, 3}

// receivingPE has no senders, so every customer's flows reach it through the core.
const receivingPE peNumber = 3

// leakingPE gives its VRF a route into the core, as for Internet access. The other VRFs fall through to the main table.
const leakingPE peNumber = 2

func (pe peNumber) address() netip.Addr { return netip.AddrFrom4([4]byte{192, 0, 2, byte(pe)}) }

type customer int

const (
	red customer = iota + 1
	green
	blue
)

var customers = []customer{red, green, blue}

func (c customer) String() string { return [...]string{red: "red", green: "green", blue: "blue"}[c] }

func (c customer) target() string { return fmt.Sprintf("'65000:%d'", c) }

func (c customer) inclusiveTree() netip.Addr { return netip.AddrFrom4([4]byte{232, 0, 0, byte(c)}) }

// home is the gateway of the customer's senders. Where two share one, the outer source cannot tell their packets apart.
func (c customer) home() peNumber { return [...]peNumber{red: 1, green: 1, blue: 2}[c] }

// sharedSources are the addresses from which every customer sends.
var sharedSources = []netip.Addr{lab.Camera.Source, lab.Camera6}

// ownSources are the addresses that only this customer has.
func (c customer) ownSources() []netip.Addr {
	return []netip.Addr{lab.IP(fmt.Sprintf("10.1%d.0.10", c)), lab.IP(fmt.Sprintf("2001:db8:1%d::10", c))}
}

func (c customer) sources() []netip.Addr { return slices.Concat(sharedSources, c.ownSources()) }

// lanOf returns the gateway's address on a host's LAN.
func lanOf(host netip.Addr) netip.Prefix {
	bits := 64
	if host.Is4() {
		bits = 24
	}
	return netip.PrefixFrom(netip.PrefixFrom(host, bits).Masked().Addr().Next(), bits)
}

// Every site has the same addresses.
var (
	receiverAddress = lab.IP("10.0.0.10")
	gatewayMAC      = net.HardwareAddr{2, 0, 0, 0, 0, 1}
	hostMAC         = net.HardwareAddr{2, 0, 0, 0, 0, 0x10}
)

type vpnPlace string

const (
	inVRF       vpnPlace = "a VRF"
	inNamespace vpnPlace = "a namespace"
	inNeither   vpnPlace = "no VRF"
)

// A customerSite is one customer's VPN at one gateway. Its senders have a LAN of their own, so that the gateway must
// forward even to the site's own receiver.
type customerSite struct {
	customer customer
	pe       peNumber
	place    vpnPlace
	vpnHost  lab.Host // has the gateway's ends of the LANs

	receiver   *lab.Wiretap
	senders    *lab.Wiretap // only at home
	framesRead int
}

func (s *customerSite) String() string {
	return fmt.Sprintf("%v at PE %d in %s", s.customer, s.pe, s.place)
}

func (s *customerSite) isHome() bool { return s.pe == s.customer.home() }

// vpnNumber is the VNI or label of a customer at a gateway, and the end of its RD.
func vpnNumber(c customer, pe peNumber) uint32 { return uint32(1000 + 10*int(pe) + int(c)) }

func rdOf(c customer, pe peNumber) string { return fmt.Sprint("65000:", vpnNumber(c, pe)) }

// A customerNetwork is three gateways on a bridge, each with a site of every customer.
type customerNetwork struct {
	t        *testing.T
	tunnel   tunnelKind
	core     *lab.Wiretap
	machines map[peNumber]lab.Host
	gateways map[peNumber]*lab.Gateway
	sites    []*customerSite

	nextBurst, firstCounted int
	arrivals                map[delivery][]int // the packets' numbers
	forgeries               []forgery          // by their packets' numbers
}

// startCustomerNetwork gives each customer another place at each gateway. The rotation says who begins with which.
func startCustomerNetwork(t *testing.T, tunnel tunnelKind, rotation int, first wallsRound) *customerNetwork {
	lab.Need(t, "nft")
	if tunnel == mplsUDPTunnel {
		lab.Loopback.Shell(t, "modprobe fou")
	}
	n := &customerNetwork{t: t, tunnel: tunnel, machines: map[peNumber]lab.Host{}, gateways: map[peNumber]*lab.Gateway{}}

	core := lab.NewLAN(t)
	core.IP(t, "link set lan promisc on") // for the tap to see unicast between the ports
	n.core = lab.Tap(t, core.Host, "lan")

	// The customers' hosts are only the ends of cables, so one namespace does for all.
	hosts := lab.NewHost(t)
	for _, pe := range allPEs {
		n.addMachine(pe, core)
		for _, c := range customers {
			place := []vpnPlace{inVRF, inNamespace, inNeither}[(int(c)+int(pe)+rotation)%3]
			n.addSite(&customerSite{customer: c, pe: pe, place: place}, hosts)
		}
	}

	for _, pe := range allPEs {
		n.gateways[pe] = lab.StartGateway(t, n.machines[pe], n.config(pe, first))
	}
	for _, g := range n.gateways {
		g.WaitUp(len(allPEs) - 1)
	}
	return n
}

func (n *customerNetwork) addMachine(pe peNumber, core lab.LAN) {
	h := lab.NewHost(n.t)
	core.IP(n.t, "link add pe%d up master lan type veth peer name core netns %s", pe, h.Namespace)
	h.IP(n.t, "address add %v/24 dev core\nlink set core up", pe.address())
	h.Sysctl(n.t, "ipv4/ip_forward", "1")
	n.machines[pe] = h
}

func (n *customerNetwork) addSite(s *customerSite, hosts lab.Host) {
	s.vpnHost = n.machines[s.pe]
	switch s.place {
	case inVRF:
		s.vpnHost.IP(n.t, "link add %v up type vrf table 10", s.customer)
		if s.pe == leakingPE {
			s.vpnHost.IP(n.t, "route add 192.0.2.0/24 dev core table 10")
		}
	case inNamespace:
		s.vpnHost = lab.NewHost(n.t)
	}

	cable := s.addLAN(n.t, hosts, "rx", receiverAddress)
	hosts.IP(n.t, "address add %v/24 dev %s", receiverAddress, cable)
	s.receiver = lab.Tap(n.t, hosts, cable)
	for _, source := range slices.Concat(sharedSources, red.ownSources(), green.ownSources(), blue.ownSources()) {
		joinSource(n.t, hosts, cable, source)
	}
	if s.isHome() {
		cable = s.addLAN(n.t, hosts, "tx", s.customer.sources()...)
		s.senders = lab.Tap(n.t, hosts, cable)
	}
	n.sites = append(n.sites, s)
}

// addLAN returns the name of the hosts' end.
func (s *customerSite) addLAN(t *testing.T, hosts lab.Host, role string, hostAddresses ...netip.Addr) string {
	hostEnd := fmt.Sprintf("%v%d-%s", s.customer, s.pe, role)
	gatewayEnd := fmt.Sprintf("%v-%s", s.customer, role)
	hosts.IP(t, "link add %s up address %v type veth peer name %s address %v netns %s", hostEnd, hostMAC, gatewayEnd, gatewayMAC, s.vpnHost.Namespace)

	var commands string
	if s.place == inVRF {
		commands = fmt.Sprintf("link set %s master %v\n", gatewayEnd, s.customer)
	}
	for _, host := range hostAddresses {
		commands += fmt.Sprintf("address add %v dev %s\n", lanOf(host), gatewayEnd)
	}
	s.vpnHost.IP(t, "%slink set %s up", commands, gatewayEnd)
	return hostEnd
}

func (n *customerNetwork) reload(round wallsRound) {
	l3mdevAccept := "0"
	if round.l3mdevAccept {
		l3mdevAccept = "1"
	}
	for _, pe := range allPEs {
		n.machines[pe].Sysctl(n.t, "ipv4/udp_l3mdev_accept", l3mdevAccept)
		n.gateways[pe].Reload(n.config(pe, round))
	}
}

func (n *customerNetwork) config(pe peNumber, round wallsRound) string {
	config := lab.CoreConfig(int(pe), int(pe)%3+1, int(pe+1)%3+1)
	config = strings.Replace(config, "[bgp]\n", "[bgp]\nend_of_rib_delay = 1\n", 1)
	for _, s := range n.sites {
		if s.pe == pe {
			config += s.vpnConfig(round) + s.lanConfig() + s.forwardingConfig(n.tunnel, round)
		}
	}
	return config
}

func (s *customerSite) vpnConfig(round wallsRound) string {
	imports := []string{"'65000:99'"} // nobody's, since a VPN must import something
	for _, c := range round.imports[s.customer] {
		imports = append(imports, c.target())
	}
	config := fmt.Sprintf("[[vpn]]\nname = '%v'\nrd = '%s'\nexport_targets = %s\nimport_targets = [%s]\n",
		s.customer, rdOf(s.customer, s.pe), s.customer.target(), strings.Join(imports, ", "))
	switch s.place {
	case inVRF:
		config += fmt.Sprintf("vrf = '%v'\n", s.customer)
	case inNamespace:
		config += fmt.Sprintf("netns = '%s'\n", s.vpnHost.Namespace)
	}
	return config
}

func (s *customerSite) lanConfig() string {
	config := fmt.Sprintf("[vpn.pim]\nigmp = '%v-rx'\nigmp_response_time = 1\n", s.customer)
	if !s.isHome() {
		return config + fmt.Sprintf("interfaces = '%v-rx'\n", s.customer)
	}
	config += fmt.Sprintf("interfaces = ['%v-rx', '%[1]v-tx']\n[vpn.upstream]\nannounce = true\n", s.customer)
	for _, source := range s.customer.sources() {
		config += fmt.Sprintf("[[vpn.upstream.local]]\nprefix = '%v'\n", lanOf(source).Masked())
	}
	return config
}

func (s *customerSite) forwardingConfig(tunnel tunnelKind, round wallsRound) string {
	config := fmt.Sprintf("[vpn.forwarding]\ntunnel = '%s'\nselective = %t\nswitch_delay = 0.1\n", tunnel, slices.Contains(round.selective, s.customer))
	switch tunnel {
	case vxlanTunnel:
		return config + fmt.Sprintf("vni = %d\n", vpnNumber(s.customer, s.pe))
	case mplsUDPTunnel:
		return config + fmt.Sprintf("label = %d\n", vpnNumber(s.customer, s.pe))
	default:
		return config + fmt.Sprintf("core_interface = 'core'\ngroup = '%v'\nselective_groups = '232.0.%d.0/30'\n", s.customer.inclusiveTree(), s.customer)
	}
}
