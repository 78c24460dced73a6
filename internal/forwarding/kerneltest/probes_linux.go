package kerneltest

import (
	"net"
	"net/netip"

	"sagw/internal/forwarding/kernel"
	"sagw/internal/host/sockets"
	"sagw/internal/mcast"
)

type probeSocket struct {
	inbox
	device *device
}

func (k *Kernel) OpenProbeSocket(instance sockets.Instance, ifIndex int) (kernel.ProbeSocket, error) {
	n := k.Namespace(instance.Namespace)
	return opened(k, "OpenProbeSocket", func() kernel.ProbeSocket {
		d := n.byIndex(ifIndex)
		d.tap = &probeSocket{inbox{make(chan []byte, inboxSize), make(chan struct{})}, d}
		return d.tap
	})
}

func (s *probeSocket) Close() error {
	close(s.isClosed)
	return s.device.namespace.kernel.closed(func() { s.device.tap = nil })
}

// Send takes only IPv4. Sent then says where its copies have ended.
func (s *probeSocket) Send(packet []byte, _ net.HardwareAddr) error {
	n := s.device.namespace
	return n.kernel.call("Send", func() error {
		sg := mcast.SG{Source: netip.AddrFrom4([4]byte(packet[12:])), Group: netip.AddrFrom4([4]byte(packet[16:]))}
		n.sent = append(n.sent, s.device.transmit(Packet{SG: sg})...)
		return nil
	})
}

// showToTap gives a probe's source address to the device's socket, in place of the whole packet.
func (d *device) showToTap(p Packet) {
	if d.tap != nil && p.Group.IsLoopback() {
		d.tap.datagrams <- p.Source.AsSlice()
	}
}
