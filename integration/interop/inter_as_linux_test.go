package interop

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"sagw/integration/lab"
	"sagw/internal/operator/api"
)

// threeASes is six gateways in one namespace:
//
//	AS 65001: PEs 1 and 2, which share an RD, and ASBR 3, their reflector
//	AS 65002: ASBR 4
//	AS 65003: ASBR 5 and PE 6
//
// The PEs exchange their prefixes directly.
type threeASes struct {
	t    *testing.T
	host lab.Host
	core string // the format of a gateway's address
}

var asOfGateway = map[int]int{1: 65001, 2: 65001, 3: 65001, 4: 65002, 5: 65003, 6: 65003}

func (n threeASes) addr(gateway int) netip.Addr { return lab.IP(fmt.Sprintf(n.core, gateway)) }

func (n threeASes) target(gateway, number int) string {
	return "target:" + netip.AddrPortFrom(n.addr(gateway), uint16(number)).String()
}

func (n threeASes) peer(gateway int, more string) string {
	return fmt.Sprintf("[[bgp.peer]]\naddress = '%v'\nasn = %d\nconnect_retry = 0.5\n%s\n", n.addr(gateway), asOfGateway[gateway], more)
}

func (n threeASes) config(gateway int, sections ...string) string {
	const speaker = "[bgp]\nasn = %d\nrouter_id = '192.0.2.%d'\nnext_hop = '%v'\nlisten = '%[3]v'\n"
	return fmt.Sprintf(speaker, asOfGateway[gateway], gateway, n.addr(gateway)) + strings.Join(sections, "")
}

func (n threeASes) start(gateway int, sections ...string) *lab.Gateway {
	return lab.StartGateway(n.t, n.host, n.config(gateway, sections...))
}

func (n threeASes) vpn(gateway int, lines string) string {
	const section = "[[vpn]]\nname = 'blue'\nrd = '%d:1'\nroute_targets = '65000:1'\n%s\n%s\n" +
		"[vpn.msdp]\nlocal_address = '127.0.0.%d'\nport = %d\n%s[[vpn.msdp.peer]]\naddress = '127.0.0.%d'\n"
	return fmt.Sprintf(section, asOfGateway[gateway], lab.NonSegmented, lines, 100+gateway, lab.MSDPPort, lab.QuickMSDP, 10+gateway)
}

func joinedGroups(g *lab.Gateway) (groups []netip.Addr) {
	for _, j := range g.Joins("") {
		if j.RemoteJoins > 0 {
			groups = append(groups, j.Group)
		}
	}
	return groups
}

func TestSourcesAndJoinsCrossThreeASes(t *testing.T) {
	t.Parallel()
	for name, core := range map[string]string{"IPv4": "192.0.2.%d", "IPv6": "2001:db8::%d"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			threeASes{t, lab.NewHost(t), core}.run()
		})
	}
}

func (n threeASes) run() {
	const (
		isASBR, client, prefixes = "asbr = true\n", "route_reflector_client = true", "families = 'ipv4_vpn_multicast'"
		// The hash of RFC 6513 section 5.1.3 sends these two to different PEs.
		twoJoins = "upstream.selection = 'hash'\n" +
			"joins.static = [{ source = '10.1.0.10', group = '239.1.1.1' }, { source = '10.1.0.10', group = '239.1.1.2' }]"
	)
	t := n.t
	for gateway := range asOfGateway {
		n.host.Shell(t, "ip address add %v dev lo", n.addr(gateway))
	}
	capture := lab.StartCapture(t, n.host)
	pe1 := n.start(1, n.peer(3, ""), n.peer(6, prefixes), n.vpn(1, lab.AnnounceSite))
	pe2 := n.start(2, n.peer(3, ""), n.peer(6, prefixes), n.vpn(2, lab.AnnounceSite))
	n.start(3, isASBR, n.peer(1, client), n.peer(2, client), n.peer(4, lab.AllowBlue))
	transit := n.start(4, isASBR, n.peer(3, lab.AllowBlue), n.peer(5, lab.AllowBlue))
	n.start(5, isASBR, n.peer(4, lab.AllowBlue), n.peer(6, ""))
	far := n.start(6, n.peer(5, ""), n.peer(1, prefixes), n.peer(2, prefixes), n.vpn(6, twoJoins))
	lab.StartCRP(t, n.host, lab.IP("127.0.0.11"), netip.AddrPortFrom(lab.IP("127.0.0.101"), lab.MSDPPort)).AnnounceAs(lab.IP("127.0.0.11"), lab.Camera)

	hasCrossed := func() bool {
		one, two := joinedGroups(pe1), joinedGroups(pe2)
		return len(far.Sources("")) == 1 && len(one) == 1 && len(two) == 1 && one[0] != two[0]
	}
	lab.Eventually(t, "the source has crossed, and each of the PEs that share an RD has its own join", hasCrossed)
	n.checkFarPE(far)
	n.checkTransit(transit)
	n.checkWire(capture)

	transit.Reload(n.config(4, isASBR, n.peer(3, lab.AllowBlue), n.peer(5, "route_targets = '65000:2'")))
	lab.Eventually(t, "nothing crosses", func() bool { return len(far.Sources(""))+len(joinedGroups(pe1))+len(joinedGroups(pe2)) == 0 })
	transit.Reload(n.config(4, isASBR, n.peer(3, lab.AllowBlue), n.peer(5, "route_targets = ['65000:1', '65000:2']")))
	lab.Eventually(t, "all crosses again", hasCrossed)
}

func (n threeASes) checkFarPE(far *lab.Gateway) {
	routes := far.Routes("")
	route := routes[slices.IndexFunc(routes, func(r api.Route) bool { return r.Type == "source_active" })]
	isIntact := route.RP == lab.IP("127.0.0.11") && route.Originator == n.addr(1)
	if !isIntact || route.NextHop != n.addr(5) || route.ASPath != "65002 65001" {
		n.t.Errorf("the source's route is %+v", route)
	}
	joins := far.Joins("")
	if joins[0].RD != joins[1].RD || joins[0].SourceAS == joins[1].SourceAS {
		n.t.Errorf("the joins should differ in their Source AS field, and not in their RD: %+v", joins)
	}
}

func (n threeASes) checkTransit(transit *lab.Gateway) {
	explanation := transit.CLI("explain", "10.1.0.10", "239.1.1.1")
	n.t.Log("\n" + transit.CLI("show", "routes") + explanation)
	lab.ExpectText(n.t, explanation, `source_active .* is passed to \S+5 in AS 65003 with RP 127.0.0.11`, `source_tree_join .* is passed to \S+3 in AS 65001`)
	lab.ExpectText(n.t, transit.CLI("explain", "239.1.1.1"), "source_active .* is passed to")
	if transit.Metric("sagw_asbr_joins ") != 2 || transit.Metric("sagw_asbr_joins_waiting") != 0 {
		n.t.Error("the transit ASBR should count two joins, and none as waiting")
	}
	for _, r := range transit.Routes("") {
		if r.Type == "source_tree_join" && !slices.Contains(r.Passage.Deliveries[0].Targets, n.target(3, 0)) {
			n.t.Errorf("the join does not name the next ASBR: %+v", r.Passage)
		}
	}
}

func (n threeASes) checkWire(capture *lab.Capture) {
	layer := "ip"
	if n.addr(4).Is6() {
		layer = "ipv6"
	}
	sent := func(to, kind int) string {
		return fmt.Sprintf("%s.src == %v && %[1]s.dst == %[3]v && bgp.mcast_vpn_nlri_route_type == %d", layer, n.addr(4), n.addr(to), kind)
	}
	const path = " && bgp.update.path_attribute.as_path_segment.as4 == 65002 && bgp.update.path_attribute.as_path_segment.as4 == "
	const rpAddress = " && tcp.payload contains 01:20:7f:00:00:0b:00:00"
	for _, filter := range []string{sent(5, 1) + path + "65001", sent(5, 5) + path + "65001" + rpAddress, sent(3, 7) + path + "65003"} {
		lab.Eventually(n.t, "tshark sees "+filter, func() bool { return len(capture.Fields(filter, "frame.number")) > 0 })
	}
	faulty := capture.Fields(fmt.Sprintf("%s.src == %v && bgp && _ws.malformed", layer, n.addr(4)), "_ws.expert.message")
	// tshark takes the next hop's family from the AFI, against RFC 6515, and so faults the IPv6 I-PMSI routes of an IPv4 core.
	faulty = slices.DeleteFunc(faulty, func(messages string) bool {
		return strings.Trim(strings.ReplaceAll(messages, "Unknown Next Hop length (4 bytes)", ""), ",") == ""
	})
	if len(faulty) > 0 {
		n.t.Errorf("tshark cannot decode %q", faulty)
	}
}
