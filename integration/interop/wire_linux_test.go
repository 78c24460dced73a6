package interop

import (
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"sagw/integration/lab"
	"sagw/internal/operator/api"
	"sagw/internal/outside"
	"sagw/internal/vpn/rp/rpmap"
	"sagw/pim"
)

func readPackets(t *testing.T, path string) (packets []gopacket.Packet) {
	f, err := os.Open(path)
	lab.Check(t, err)
	defer f.Close()
	r, err := pcapgo.NewReader(f)
	lab.Check(t, err)
	for data, _, err := r.ReadPacketData(); err == nil; data, _, err = r.ReadPacketData() {
		packets = append(packets, gopacket.NewPacket(data, r.LinkType(), gopacket.Default))
	}
	return packets
}

func TestRouterMSDPCapture(t *testing.T) {
	path, p := outside.File(t, "wire/msdp/packetlife-MSDP.cap"), lab.NewPlant(t)
	g := p.Start(p.Speaker(1), strings.Replace(p.VPN(1), "sa_hold_time = 3", "", 1))
	conn := lab.Dial(t, lab.Loopback, p.Addr(1), p.MSDPOf(1))
	streams := map[gopacket.Flow][]byte{}
	for _, packet := range readPackets(t, path) {
		if tcp, ok := packet.TransportLayer().(*layers.TCP); ok {
			streams[tcp.TransportFlow()] = append(streams[tcp.TransportFlow()], tcp.Payload...)
		}
	}
	conn.Send(slices.Collect(maps.Values(streams))...)
	lab.Eventually(t, "all messages are counted", func() bool {
		return g.Peers("")[0].Received["source_active"]+g.Peers("")[0].Received["keepalive"] == 15
	})
	lab.ExpectText(t, g.CLI("show", "sources"), `172.16.40.10 +239.123.123.123 +msdp +2.2.2.2`)
	if peer := g.Peers("")[0]; peer.Received["source_active"] != 5 || peer.Resets != 0 {
		t.Errorf("%+v", peer)
	}
}

func TestOtherSpeakersUpdates(t *testing.T) {
	paths, p := outside.Files(t, "wire/mvpn/*/*.hex", 26), lab.NewPlant(t)
	g := p.Start(p.Speaker(1), p.Peer(2, "passive = true"), `
[[vpn]]
name = "blue"
rd = "65000:1"
route_targets = "65000:99999"
[[vpn]]
name = "global"
global_table = true
`)
	conn := lab.DialBGP(t, lab.Loopback, p.Addr(102), p.FirstBGP(), 0)
	var sent uint64
	send := func(message []byte) (routes []string) {
		conn.Send(message)
		sent++
		lab.Eventually(t, "the UPDATE is counted", func() bool { return g.Peers("")[0].Received["update"] == sent })
		for _, r := range g.Routes("") {
			routes = append(routes, describeRoute(r))
		}
		return slices.Sorted(slices.Values(routes))
	}

	checked := checkOpenDaylightUpdates(t, send)
	paths = slices.DeleteFunc(paths, func(path string) bool { return slices.Contains(checked, path) })
	if len(paths) != 2 {
		t.Fatalf("files without an expectation: %v", paths)
	}
	checkExaBGPUpdates(t, g, send, slices.Concat(readHexLines(t, paths[0]), readHexLines(t, paths[1])))
}

// An updateSender sends one UPDATE, and returns the routes that the gateway then has, sorted.
type updateSender func(message []byte) (routes []string)

func readHexLines(t *testing.T, path string) (messages [][]byte) {
	b, err := os.ReadFile(path)
	lab.Check(t, err)
	for _, line := range strings.Fields(string(b)) {
		message, err := hex.DecodeString(line)
		lab.Check(t, err)
		messages = append(messages, message)
	}
	return messages
}

// checkOpenDaylightUpdates announces and withdraws one route at a time, and returns the files that it has used.
func checkOpenDaylightUpdates(t *testing.T, send updateSender) (paths []string) {
	const member = "intra_as_ipmsi 1.2.3.4:258 10.10.10.10"
	for name, want := range map[string]string{
		"inter_as_ipmsi_ad": "inter_as_ipmsi 1.2.3.4:258 64496", "intra_as_ipmsi_ad": member, "intra_ipv6": "intra_as_ipmsi 172.16.0.44:101 192.168.100.1",
		"intra_pe_distinguisher": member, "intra_source_as": member + " source-as:65", "intra_source_as_4": member + " 0x02d10000fbf00000",
		"intra_vrf": member + " route-import:10.0.0.1:12592", "leaf_ad": "leaf 1.2.3.4:258 1.0.0.1", "spmsi_ad": "spmsi 1.2.3.4:258 10.0.0.10 12.0.0.12 1.0.0.1",
		"source_active_ad": "source_active 1.2.3.4:258 1.0.0.1 2.0.0.2 127.1.1.1", "shared_tree_join": "shared_tree_join 1.2.3.4:258 1.0.0.1 2.0.0.2 16",
		"source_tree_join": "source_tree_join 1.2.3.4:258 1.0.0.1 2.0.0.2 10",
	} {
		file := func(verb string) []byte {
			path := outside.File(t, "wire/mvpn/opendaylight/"+verb+"_"+name+".hex")
			paths = append(paths, path)
			return readHexLines(t, path)[0]
		}
		announced := send(file("announce"))
		if !slices.Equal(announced, []string{want}) {
			t.Errorf("%s gave %q, want %q", name, announced, want)
		}
		left := send(file("withdraw"))
		if len(left) != 0 {
			t.Errorf("%s is not withdrawn: %q", name, left)
		}
	}
	return paths
}

func checkExaBGPUpdates(t *testing.T, g *lab.Gateway, send updateSender, messages [][]byte) {
	var counts []int
	var routes []string
	for _, message := range messages {
		routes = send(message)
		counts = append(counts, len(routes))
	}
	const flow4, flow6 = " 65000:99999 10.99.12.", " 65000:99999 fd12::"
	want := []string{
		"shared_tree_join 65000:99999 10.99.199.1 239.251.255.228 65000 target:192.168.94.12:5", "shared_tree_join 65000:99999 fd00::1 ff0e::1 65000 target:192.168.94.12:5",
		"source_active" + flow4 + "4 239.251.255.228 10.10.6.4 target:65000:99999", "source_active" + flow6 + "4 ff0e::1 10.10.6.4 target:65000:99999",
		"source_tree_join" + flow4 + "2 239.251.255.228 65000 target:192.168.94.12:5", "source_tree_join" + flow6 + "2 ff0e::1 65000 target:192.168.94.12:5",
	}
	allWereWithdrawn := slices.Contains(counts[3:], 0)
	noneWasMalformed := g.Metric("sagw_drops_total{reason=\"malformed") == 0
	isAsExpected := slices.Equal(routes, want) && allWereWithdrawn && noneWasMalformed
	if !isAsExpected {
		t.Errorf("ExaBGP's routes number %v, and end as %q", counts, routes)
	}
	g.WaitSources(2)
}

func describeRoute(r api.Route) string {
	parts := []string{r.Type, r.RD}
	for _, addr := range []netip.Addr{r.Source, r.Group, r.Originator} {
		if addr.IsValid() {
			parts = append(parts, addr.String())
		}
	}
	if r.SourceAS != 0 {
		parts = append(parts, fmt.Sprint(r.SourceAS))
	}
	return strings.Join(append(parts, r.Communities...), " ")
}

// tshark says what each capture holds.
func TestRouterPIMCaptures(t *testing.T) {
	paths := outside.Files(t, "wire/pim/*.pcap", 4)
	lab.Need(t, "tshark")
	t.Parallel()
	for _, path := range paths {
		var got []string
		for _, packet := range readPackets(t, path) {
			header, _ := packet.NetworkLayer().(*layers.IPv4)
			if header == nil || header.Protocol != 103 {
				continue
			}
			from, _ := netip.AddrFromSlice(header.SrcIP)
			to, _ := netip.AddrFromSlice(header.DstIP)
			m, err := pim.Parse(header.Payload, from, to)
			if errors.Is(err, pim.ErrUnsupported) {
				continue
			}
			lab.Check(t, err)
			got = append(got, describePIM(t, m))
			if back, err := pim.Marshal(m, from, to); !strings.HasPrefix(got[len(got)-1], "0") && !slices.Equal(back, header.Payload) {
				t.Errorf("%x is encoded again as %x, %v", header.Payload, back, err)
			}
		}
		out := lab.Loopback.Shell(t, "tshark -r %s -Y 'ip.proto == 103 && pim.type <= 4' -T fields -E occurrence=l -e pim.type -e pim.holdtime -e pim.generation_id "+
			"-e pim.upstream_neighbor -e pim.numjoins -e pim.numprunes 2>/dev/null", path)
		if want := strings.Fields(out); !slices.Equal(strings.Fields(strings.Join(got, " ")), want) {
			t.Errorf("%s:\n got %v\nwant %v", filepath.Base(path), got, want)
		}
	}
}

func describePIM(t *testing.T, m pim.Message) string {
	switch m := m.(type) {
	case *pim.Hello:
		return fmt.Sprint("0 ", m.HoldTime.Seconds(), *m.GenerationID)
	case *pim.Register:
		return "1"
	case *pim.JoinPrune:
		return fmt.Sprint("3 ", m.HoldTime.Seconds(), m.Upstream, len(m.Groups[0].Joins), len(m.Groups[0].Prunes))
	case *pim.Bootstrap:
		set, err := rpmap.ParseBootstrap(m.Body, false)
		lab.Check(t, err)
		rps := set.Ranges[len(set.Ranges)-1].RPs
		return fmt.Sprint("4 ", rps[len(rps)-1].HoldTime.Seconds())
	}
	return "2"
}
