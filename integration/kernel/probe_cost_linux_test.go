package kernel

import (
	"fmt"
	"net"
	"net/netip"
	"strings"
	"syscall"
	"testing"
	"time"

	"sagw/integration/lab"
	seam "sagw/internal/forwarding/kernel"
	"sagw/internal/host/sockets"
	"sagw/internal/probe"
)

// BenchmarkProbes runs the probes of many VPNs over packet sockets, with a veth pair for each tunnel. The one process sends
// for all the other PEs, which stands for the copies that a gateway makes of its own probes.
func BenchmarkProbes(b *testing.B) {
	const vpns, otherPEs, interval, duration = 2000, 9, 3 * time.Second, 30 * time.Second
	h := lab.NewHost(b)
	h.Sysctl(b, "ipv6/conf/default/disable_ipv6", "1")
	var links strings.Builder
	for i := range vpns {
		fmt.Fprintf(&links, "link add a%d index %d up type veth peer name b%[1]d index %[3]d\nlink set b%[1]d up\n", i, 100+2*i, 101+2*i)
	}
	h.IP(b, "%s", links.String())

	var all []*probe.Tails
	for i := range vpns {
		all = append(all, startProbes(b, openProbeSocket(b, h, 100+2*i), openProbeSocket(b, h, 101+2*i), otherPEs, interval))
	}
	time.Sleep(3 * interval) // for the jitter to spread them
	before := processorTime(b)
	time.Sleep(duration)
	b.ReportMetric(100*float64(processorTime(b)-before)/float64(duration), "%-of-a-core")

	for _, tails := range all {
		for session, status := range tails.Statuses() {
			if status != probe.Up {
				b.Fatalf("%v is %v", session, status)
			}
		}
	}
}

func openProbeSocket(b *testing.B, h lab.Host, ifIndex int) seam.ProbeSocket {
	socket, err := seam.Linux{}.OpenProbeSocket(sockets.Instance{Namespace: h.Namespace}, ifIndex)
	lab.Check(b, err)
	b.Cleanup(func() {
		go func() { _ = socket.Close() }() // each waits for the kernel, for some milliseconds
	})
	return socket
}

func startProbes(b *testing.B, ours, theirs seam.ProbeSocket, otherPEs int, interval time.Duration) *probe.Tails {
	tails := &probe.Tails{Changed: func() {}}
	go func() {
		buffer := make([]byte, seam.LongestProbe)
		for n, err := ours.Read(buffer); err == nil; n, err = ours.Read(buffer) {
			tails.Receive(buffer[:n])
		}
	}()

	var sessions []probe.Session
	broadcast := net.HardwareAddr{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}
	for pe := range byte(otherPEs) {
		session := probe.Session{Source: netip.AddrFrom4([4]byte{192, 0, 2, 1 + pe}), Discriminator: 1}
		sessions = append(sessions, session)
		head := &probe.Head{}
		head.Configure(probe.HeadConfig{Session: session, Interval: interval}, func(packet []byte) { _ = theirs.Send(packet, broadcast) })
		b.Cleanup(func() { head.Configure(probe.HeadConfig{}, nil) })
	}
	tails.Watch(sessions, interval)
	return tails
}

func processorTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	lab.Check(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
