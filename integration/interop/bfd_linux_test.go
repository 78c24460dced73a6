package interop

import (
	"flag"
	"fmt"
	"net/netip"
	"strings"
	"syscall"
	"testing"
	"time"

	"sagw/integration/lab"
	"sagw/internal/host/sockets"
	"sagw/internal/operator/api"
)

var measureBFD = flag.Bool("measure-bfd", false, "measure BFD with its default timers, which needs a machine that keeps time")

func waitRoutesFromPeer(t *testing.T, g *lab.Gateway) {
	t.Helper()
	lab.Eventually(t, "the peer's routes are fresh", func() bool {
		p := g.Peers("")[0]
		return p.Entries > 0 && p.StaleRoutes == 0
	})
}

func waitWithdrawnByBFD(t *testing.T, g *lab.Gateway) {
	t.Helper()
	lab.Eventually(t, "the peer's routes are gone", func() bool { return g.Peers("")[0].Entries == 0 })
	lab.Eventually(t, "the log gives BFD as the reason", func() bool { return strings.Contains(g.Output(), "NOTIFICATION 6/10") })
}

// silence makes a host drop all that it would send or receive on the core.
func silence(t *testing.T, h lab.Host) (undo func()) {
	h.Shell(t, `nft 'add table inet dead
		add chain inet dead in { type filter hook input priority 0; }; add rule inet dead in iifname core drop
		add chain inet dead out { type filter hook output priority 0; }; add rule inet dead out oifname core drop'`)
	return func() { h.Shell(t, "nft delete table inet dead") }
}

const patientProfile = "bfd\n profile sagw\n  receive-interval 500\n  transmit-interval 500\n  detect-multiplier 8\n"

func startFRRWithBFD(t *testing.T, h lab.Host, neighbor, source string) *lab.FRR {
	return lab.StartFRRWithBFD(t, h, patientProfile, fmt.Sprintf(`route-map blue permit 1
 set extcommunity rt 65000:1
router bgp 65000
 bgp router-id 192.0.2.2
 no bgp default ipv4-unicast
 no bgp network import-check
 bgp graceful-restart
 bgp graceful-restart preserve-fw-state
 neighbor %[1]s remote-as 65000
 neighbor %[1]s update-source %[2]s
 neighbor %[1]s bfd
 neighbor %[1]s bfd profile sagw
 address-family ipv4 vpn
  neighbor %[1]s activate
  network 10.2.0.0/16 rd 65000:2 label 100 route-map blue
`, neighbor, source))
}

const showOurRoute = "show bgp ipv4 vpn 10.1.0.0/16"

func hasOurRoute(frr *lab.FRR) bool { return strings.Contains(frr.Show(showOurRoute), "RT:65000:1") }

func towards(peer, keys string) string {
	const speaker = "[bgp]\nasn = 65000\nrouter_id = '192.0.2.1'\nend_of_rib_delay = 1\n"
	return fmt.Sprintf("%s[[bgp.peer]]\naddress = '%s'\nasn = 65000\nconnect_retry = 0.5\n%s%s", speaker, peer, keys, announcingVPN)
}

//rfc:5881 [4] Port 3784, from one source port of 49152 or above
//rfc:5881 [5] TTL 255 is sent and required
//rfc:5882 [4.2, 10.2] A failure ends the BGP session
//rfc:5882 [4.3.2] The C bit is clear, and a failure does not end a graceful restart
//rfc:5883 [5] Multihop uses port 4784
func TestBFDWithFRR(t *testing.T) {
	t.Parallel()
	for name, tt := range map[string]struct {
		ours, theirs string
		routed       bool
		port         string
	}{
		"single-hop IPv4": {"192.0.2.1", "192.0.2.2", false, "3784"},
		"single-hop IPv6": {"2001:db8:1::1", "2001:db8:1::2", false, "3784"},
		"multihop IPv4":   {"192.0.2.1", "198.51.100.2", true, "4784"},
		"multihop IPv6":   {"2001:db8:1::1", "2001:db8:2::2", true, "4784"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			ours, theirs := lab.BFDHosts(t, tt.routed)
			capture := lab.StartCapture(t, ours)
			frr := startFRRWithBFD(t, theirs, tt.ours, tt.theirs)
			g := lab.StartGateway(t, ours, towards(tt.theirs, lab.PatientBFD))
			lab.WaitBFD(t, g, lab.PatientDetection)
			frr.WaitFor("show bfd peers", "Status: up")
			waitRoutesFromPeer(t, g)
			lab.Eventually(t, "FRR has our route", func() bool { return hasOurRoute(frr) })

			source, ttl, dscp := "ip.src", "ip.ttl", "ip.dsfield.dscp"
			if lab.IP(tt.ours).Is6() {
				source, ttl, dscp = "ipv6.src", "ipv6.hlim", "ipv6.tclass.dscp"
			}
			capture.Expect(fmt.Sprintf("%s == %s && bfd.sta == 3 && udp.srcport >= 49152 && !icmp && !icmpv6 && !_ws.malformed", source, tt.ours),
				ttl+"=255", dscp+"=48", "udp.dstport="+tt.port, "bfd.version=1", "bfd.flags.c=0", "bfd.detect_time_multiplier=8",
				"bfd.desired_min_tx_interval=500000", "bfd.required_min_rx_interval=500000", "bfd.required_min_echo_interval=0")

			undo := silence(t, theirs)
			waitWithdrawnByBFD(t, g)
			lab.Eventually(t, "FRR has dropped our route", func() bool { return !hasOurRoute(frr) })
			undo()
			lab.WaitBFD(t, g, lab.PatientDetection)
			waitRoutesFromPeer(t, g)
		})
	}
}

// No subnet holds both addresses of such a link. FRR runs single-hop BFD there for eBGP and multihop BFD for iBGP, and
// hears only the kind that it runs.
func TestBFDWithFRROnALinkWithPeerAddresses(t *testing.T) {
	t.Parallel()
	for name, asn := range map[string]int{"iBGP": 65000, "eBGP": 65001} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			ours, theirs := lab.NewHost(t), lab.NewHost(t)
			lab.Link(t, ours, "core", theirs, "core")
			ours.IP(t, "address add 192.0.2.1 peer 198.51.100.2 dev core")
			theirs.IP(t, "address add 198.51.100.2 peer 192.0.2.1 dev core")
			frr := lab.StartFRRWithBFD(t, theirs, patientProfile, fmt.Sprintf(`router bgp 65000
 bgp router-id 192.0.2.2
 neighbor 192.0.2.1 remote-as %d
 neighbor 192.0.2.1 update-source 198.51.100.2
 neighbor 192.0.2.1 bfd
 neighbor 192.0.2.1 bfd profile sagw
 address-family ipv4 vpn
  neighbor 192.0.2.1 activate
`, asn))
			g := lab.StartGateway(t, ours, lab.InAS(asn, towards("198.51.100.2", lab.PatientBFD)))

			lab.WaitBFD(t, g, lab.PatientDetection)
			frr.WaitFor("show bfd peers", "Status: up")
		})
	}
}

func TestBFDReloadKeepsBGPWithFRR(t *testing.T) {
	t.Parallel()
	ours, theirs := lab.BFDHosts(t, false)
	frr := startFRRWithBFD(t, theirs, "192.0.2.1", "192.0.2.2")
	g := lab.StartGateway(t, ours, towards("192.0.2.2", "hold_time = 0\n"))
	waitRoutesFromPeer(t, g)
	resets := g.Peers("")[0].Resets

	g.Reload(towards("192.0.2.2", lab.PatientBFD))
	lab.WaitBFD(t, g, lab.PatientDetection)
	lab.ExpectText(t, g.CLI("show", "peers"), `established .*\(BFD up\).* bfd 4000ms`)

	g.Reload(towards("192.0.2.2", strings.Replace(lab.PatientBFD, "500ms", "600ms", 1)))
	lab.WaitBFD(t, g, 8*600*time.Millisecond)
	frr.WaitFor("show bfd peers", "Transmission interval: 600ms")
	if g.Metric("sagw_bfd_up") != 1 || g.Metric("sagw_bfd_detection_time_seconds") != 4.8 || g.Metric("sagw_bfd_failures_total") != 0 {
		t.Errorf("the metrics do not match %+v", lab.BFDOf(g))
	}

	if p := g.Peers("")[0]; p.Resets != resets {
		t.Errorf("BGP was reset: %+v", p)
	}

	// FRR 8.4 resets BGP on AdminDown, so this only checks that it hears it.
	g.Reload(towards("192.0.2.2", "hold_time = 0\n"))
	frr.WaitFor("show bfd peers", "Status: down", "Remote diagnostics: administratively down")
}

func TestBFDRemovalKeepsBGP(t *testing.T) {
	t.Parallel()
	g, other, _ := bfdPair(t, lab.PatientBFD)
	lab.WaitBFD(t, other, lab.PatientDetection)
	resets := g.Peers("")[0].Resets

	g.Reload(towards("192.0.2.2", "hold_time = 0\n"))

	lab.Eventually(t, "the peer has AdminDown", func() bool { return strings.Contains(lab.BFDOf(other).Problem, "AdminDown") })
	lab.Throughout(t, 2*lab.PatientDetection, "BGP has not been reset", func() bool {
		p := g.Peers("")[0]
		return p.State == api.Established && p.Resets == resets && p.BFD == nil
	})
}

var restartSignals = map[string]syscall.Signal{"SIGUSR2": syscall.SIGUSR2, "SIGKILL": syscall.SIGKILL}

// absentMSDPPeer makes a gateway hold back End-of-RIB.
const absentMSDPPeer = "msdp = { local_address = '127.0.0.9', peer = [{ address = '127.0.0.1' }] }\n"

func TestBFDLetsFRRKeepOurRoutes(t *testing.T) {
	lab.Long(t)
	t.Parallel()
	for name, signal := range restartSignals {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			ours, theirs := lab.BFDHosts(t, false)
			frr := startFRRWithBFD(t, theirs, "192.0.2.1", "192.0.2.2")
			g := lab.StartGateway(t, ours, towards("192.0.2.2", lab.PatientBFD))
			isKept := func() bool { return hasOurRoute(frr) }
			lab.WaitBFD(t, g, lab.PatientDetection)
			lab.Eventually(t, "FRR has our route", isKept)

			// A slow restart, in which BFD goes down.
			g.Stop(signal)
			frr.WaitFor("show bfd peers", "Status: down")
			lab.Throughout(t, lab.PatientDetection, "FRR keeps our route", isKept)

			g.Restart()
			lab.WaitBFD(t, g, lab.PatientDetection)
			lab.Eventually(t, "our route is fresh", func() bool { return isKept() && !strings.Contains(frr.Show(showOurRoute), "stale") })

			// A quick restart. The new run neither repeats the route nor sends End-of-RIB, so a purge would last.
			g.Stop(signal)
			config := towards("192.0.2.2", lab.PatientBFD)
			g.Write(strings.NewReplacer("10.1.0.0", "10.4.0.0", "end_of_rib_delay = 1", "end_of_rib_delay = 600").Replace(config) + absentMSDPPeer)
			g.Restart()
			lab.WaitBFD(t, g, lab.PatientDetection)
			lab.Throughout(t, lab.PatientDetection, "FRR keeps our route", isKept)
		})
	}
}

// bfdPair starts two gateways. The helper holds routes from the other.
func bfdPair(t *testing.T, keys string) (helper, other *lab.Gateway, othersHost lab.Host) {
	ours, theirs := lab.BFDHosts(t, false)
	helper = lab.StartGateway(t, ours, towards("192.0.2.2", keys))
	other = lab.StartGateway(t, theirs, lab.CoreConfig(2, 1)+keys+strings.Replace(announcingVPN, `rd = "65000:1"`, `rd = "65000:2"`, 1))
	waitRoutesFromPeer(t, helper)
	return helper, other, theirs
}

func TestBFDAndGracefulRestart(t *testing.T) {
	lab.Long(t)
	t.Parallel()
	for name, signal := range restartSignals {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			helper, other, othersHost := bfdPair(t, lab.PatientBFD)
			isKept := func() bool { return helper.VPN().Prefixes > 0 }
			lab.WaitBFD(t, helper, lab.PatientDetection)
			lab.Eventually(t, "the prefix is imported", isKept)

			// A slow restart, in which BFD goes down.
			other.Stop(signal)
			lab.Eventually(t, "BFD is down", func() bool { return lab.BFDOf(helper).State == "down" })
			lab.Throughout(t, time.Second, "the routes are kept", isKept)
			if timedOut := lab.BFDOf(helper).Failures == 1; timedOut != (signal == syscall.SIGKILL) {
				t.Errorf("only a killed gateway fails to say AdminDown, but BFD is %+v", lab.BFDOf(helper))
			}
			other.Restart()
			lab.WaitBFD(t, helper, lab.PatientDetection)

			// A quick one, which is over before the detection time.
			other.Stop(signal)
			other.Restart()
			lab.Throughout(t, lab.PatientDetection+time.Second, "the routes are kept", isKept)
			lab.WaitBFD(t, helper, lab.PatientDetection)
			if strings.Contains(helper.Output(), "NOTIFICATION 6/10") {
				t.Error("BFD ended a BGP session")
			}

			silence(t, othersHost)
			waitWithdrawnByBFD(t, helper)
		})
	}
}

func TestBFDPortHeldByAnotherDaemon(t *testing.T) {
	t.Parallel()
	helper, other, othersHost := bfdPair(t, "hold_time = 0\n")
	var holder *sockets.UDPConn
	lab.Check(t, othersHost.Do(func() (err error) {
		holder, err = new(sockets.ACL).ListenUDP(netip.MustParseAddrPort("0.0.0.0:3784"))
		return err
	}))
	defer holder.Close()

	helper.Reload(towards("192.0.2.2", lab.PatientBFD))
	other.Reload(lab.CoreConfig(2, 1) + lab.PatientBFD)
	other.Stop(syscall.SIGTERM)
	other.Restart()
	other.WaitUp(1)
	helper.WaitUp(1)
	lab.ExpectText(t, other.CLI("show", "peers"), `established \(BFD down\).*\n  Problem: BFD: another program holds UDP port 3784`)
	lab.ExpectText(t, helper.CLI("show", "peers"), `established \(BFD down\).*\n  Problem: BFD: nothing comes from the peer to 192.0.2.1:3784`)
	lab.Eventually(t, "the log has the error", func() bool { return strings.Contains(other.Output(), `level=ERROR msg="BFD cannot run"`) })

	lab.Check(t, holder.Close())
	lab.WaitBFD(t, other, lab.PatientDetection)
}

func TestBFDOnThePage(t *testing.T) {
	lab.Need(t, "chromium")
	t.Parallel()
	ours, theirs := lab.BFDHosts(t, false)
	g := lab.StartGateway(t, ours, towards("192.0.2.2", lab.PatientBFD))
	other := lab.StartGateway(t, theirs, lab.CoreConfig(2, 1)+"hold_time = 0\n")
	b := startBrowser(t, ours)
	b.open(g)
	b.see("#bgp .state.warn", "established, BFD down")
	b.see("#wrong", "^1 BGP peer with BFD down 192.0.2.2: .*nothing comes from the peer")

	other.Reload(lab.CoreConfig(2, 1) + lab.PatientBFD)
	b.see("#bgp .state.up", "established, BFD up")
}

// TestMeasureBFDWithdrawal logs the time from silence to withdrawal. It counts from when nft has returned.
func TestMeasureBFDWithdrawal(t *testing.T) {
	if !*measureBFD {
		t.Skip("needs -measure-bfd")
	}
	helper, _, othersHost := bfdPair(t, "bfd = true\n")
	for range 10 {
		lab.WaitBFD(t, helper, 600*time.Millisecond)
		lab.Eventually(t, "the peer's routes are there", func() bool { return helper.Peers("")[0].Entries > 0 })

		undo := silence(t, othersHost)
		began := time.Now()
		for helper.Peers("")[0].Entries > 0 {
			if time.Since(began) > lab.Patience {
				t.Fatal("the routes stay")
			}
			time.Sleep(2 * time.Millisecond)
		}
		t.Log("withdrawn after", time.Since(began).Round(time.Millisecond))
		undo()
	}
}

// TestMeasureBFDUnderLoad has one gateway take a million routes and pass them to another, and then withdraw them.
func TestMeasureBFDUnderLoad(t *testing.T) {
	if !*measureBFD {
		t.Skip("needs -measure-bfd")
	}
	const routes = 1_000_000
	const feederSection = "[[bgp.peer]]\naddress = '192.0.2.3'\nasn = 65000\npassive = true\nroute_reflector_client = true\n"
	const keys = "bfd = true\nrt_constraint = false\nroute_reflector_client = true\n"
	ours, theirs := lab.BFDHosts(t, false)
	theirs.Shell(t, "ip addr add 192.0.2.3/24 dev core")
	reflector := lab.StartGateway(t, ours, lab.CoreConfig(1, 2)+keys+feederSection)
	client := lab.StartGateway(t, theirs, lab.CoreConfig(2, 1)+keys)
	lab.WaitBFD(t, reflector, 600*time.Millisecond)
	updates := lab.SARoutes(1, lab.IP("10.2.0.1"), 150, lab.Flows(1, routes)...)

	for range 3 {
		feeder := lab.DialBGP(t, theirs, lab.IP("192.0.2.3"), lab.Endpoint("192.0.2.1:179"), 0)
		feeder.Send(updates)
		lab.Eventually(t, "the client has all routes", func() bool { return client.Peers("")[0].Entries == routes })
		lab.Check(t, feeder.Close())
		lab.Eventually(t, "the client has none", func() bool { return client.Peers("")[0].Entries == 0 })
	}
	if lab.BFDOf(reflector).Failures+lab.BFDOf(client).Failures != 0 {
		t.Errorf("BFD flapped: %+v and %+v", lab.BFDOf(reflector), lab.BFDOf(client))
	}
}
