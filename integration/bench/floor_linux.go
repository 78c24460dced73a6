package main

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"io"
	"log"
	"net"
	"net/netip"
	"os"
	"strings"
	"time"

	"sagw/integration/lab"
)

// A childRole is the work of a process that does the least that any gateway could.
type childRole string

const (
	sinkRole     childRole = "sink"     // reads its first connection
	hopRole      childRole = "hop"      // copies its first connection to its second
	floorRole    childRole = "floor"    // puts each SA entry in a map, and writes 20 bytes for it
	fanOutRole   childRole = "fan-out"  // copies each of its connections to all the others
	echoRole     childRole = "echo"     // sends each PIM packet back
	listenerRole childRole = "listener" // puts each IGMP record in a map, and writes 24 bytes for it
)

func runChild(role childRole) {
	listener, err := net.Listen("tcp4", "127.0.0.1:0")
	exitOn(err)
	accept := func() net.Conn {
		conn, err := listener.Accept()
		exitOn(err)
		return conn
	}
	ready := func() { fmt.Println(listener.Addr()) }

	switch role {
	case echoRole:
		echoLoop(ready)
	case listenerRole:
		membershipLoop(ready, accept)
	case fanOutRole:
		ready()
		fanOutLoop(accept)
	case floorRole:
		ready()
		floorLoop(bufio.NewReaderSize(accept(), 64<<10), bufio.NewWriterSize(accept(), 64<<10))
	case hopRole, sinkRole:
		ready()
		hopLoop(accept(), accept(), role == hopRole)
	}
}

func exitOn(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func hopLoop(in, out net.Conn, passesOn bool) {
	b := make([]byte, 4096)
	for {
		n, err := in.Read(b)
		if err != nil {
			return
		}
		if passesOn {
			_, _ = out.Write(b[:n]) // an error shows at the next read
		}
	}
}

func floorLoop(in *bufio.Reader, out *bufio.Writer) {
	table := map[uint64]uint32{}
	var message [8 + 255*12]byte
	var route [20]byte
	for {
		if _, err := io.ReadFull(in, message[:8]); err != nil {
			return
		}
		entries := message[8 : 8+12*int(message[3])]
		_, _ = io.ReadFull(in, entries) // an error shows at the next header
		for ; len(entries) > 0; entries = entries[12:] {
			table[binary.BigEndian.Uint64(entries[4:])] = binary.BigEndian.Uint32(message[4:])
			copy(route[8:], entries[:12])
			_, _ = out.Write(route[:])
		}
		if in.Buffered() == 0 {
			_ = out.Flush()
		}
	}
}

// startChild returns the address at which the child takes connections.
func startChild(s *scope, host lab.Host, role childRole) (*lab.Process, netip.AddrPort) {
	self, err := os.Executable()
	lab.Check(s, err)
	p := host.Start(s, self, "-child", string(role))
	lab.Eventually(s, "the child listens", func() bool { return strings.Contains(p.Output(), "\n") })
	addr, err := netip.ParseAddrPort(strings.TrimSpace(p.Output()))
	lab.Check(s, err)
	return p, addr
}

func startRelayChild(s *scope, role childRole) (p *lab.Process, in, out *lab.Conn) {
	p, addr := startChild(s, lab.Loopback, role)
	return p, lab.Dial(s, lab.Loopback, netip.Addr{}, addr), lab.Dial(s, lab.Loopback, netip.Addr{}, addr)
}

// awaitBytes reads and forgets a number of bytes.
func awaitBytes(c *lab.Conn, n int, buffer []byte) error {
	for n > 0 {
		read, err := c.Read(buffer[:min(n, len(buffer))])
		if err != nil {
			return err
		}
		n -= read
	}
	return nil
}

func timeFloor(s *scope, sources int) time.Duration {
	input := toBGP.stream(toBGP.perMessage, sources)
	return median(s, runsFor(sources), func(s *scope) time.Duration {
		_, in, out := startRelayChild(s, floorRole)
		return timeTransfer(s, in, input, func() error { return awaitBytes(out, sourceRouteSize*sources, make([]byte, 64<<10)) })
	})
}
