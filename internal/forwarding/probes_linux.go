package forwarding

import (
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"sync"

	"golang.org/x/sys/unix"

	"sagw/internal/fib"
	"sagw/internal/forwarding/kernel"
	"sagw/internal/host/sockets"
)

// A probePort puts probes onto a VPN's tunnel device, and takes them from there, so that they travel as its flows do.
type probePort struct {
	socket    kernel.ProbeSocket
	broadcast net.HardwareAddr // which leads to every member
	reader    sync.WaitGroup
}

func openProbePort(k kernel.Kernel, conn kernel.Netlink, instance sockets.Instance, ifIndex int, upcall func(fib.Upcall)) (*probePort, error) {
	link, err := kernel.DescribeLink(conn, ifIndex)
	if err != nil {
		return nil, err
	}
	socket, err := k.OpenProbeSocket(instance, ifIndex)
	if err != nil {
		return nil, fmt.Errorf("opening a packet socket for its probes: %w", err)
	}
	port := &probePort{socket: socket, broadcast: slices.Clone(net.HardwareAddr(link.Get(unix.IFLA_BROADCAST)))}
	port.reader.Go(func() { port.read(upcall) })
	return port, nil
}

// read outlives any other error than the end, such as that of a device that is set down.
func (p *probePort) read(upcall func(fib.Upcall)) {
	buffer := make([]byte, kernel.LongestProbe)
	for {
		n, err := p.socket.Read(buffer)
		if errors.Is(err, os.ErrClosed) {
			return
		}
		if err == nil {
			upcall(fib.Upcall{Kind: fib.Probe, Packet: buffer[:n]})
		}
	}
}

func (p *probePort) close() {
	if p != nil {
		_ = p.socket.Close()
		p.reader.Wait()
	}
}
