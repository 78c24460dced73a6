package lab

import (
	"bytes"
	byteorder "encoding/binary"
	"errors"
	"net"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"sagw/internal/host/sockets"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
	"golang.org/x/sys/unix"
)

const longestFrame = 1 << 16

// A Wiretap holds the frames that pass one interface. Unlike a Capture it starts no program, which is slow in a guest.
type Wiretap struct {
	t      T
	socket *os.File
	mu     sync.Mutex
	frames [][]byte
}

// Tap records until the test ends.
func Tap(t T, h Host, name string) *Wiretap {
	t.Helper()
	var socket *os.File
	Check(t, h.Do(func() (err error) {
		socket, err = openPacketSocket(name, unix.SOCK_RAW)
		return err
	}))
	t.Cleanup(func() { _ = socket.Close() })

	w := &Wiretap{t: t, socket: socket}
	go w.read()
	return w
}

func openPacketSocket(name string, kind int) (*os.File, error) {
	iface, err := net.InterfaceByName(name)
	if err != nil {
		return nil, err
	}
	fd, err := unix.Socket(unix.AF_PACKET, kind|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}
	everyProtocol := byteorder.NativeEndian.Uint16([]byte{0, unix.ETH_P_ALL})
	return os.NewFile(uintptr(fd), name), errors.Join(
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 16<<20),
		unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: everyProtocol, Ifindex: iface.Index}))
}

func (w *Wiretap) read() {
	buffer := make([]byte, longestFrame)
	for {
		length, err := w.socket.Read(buffer)
		if err != nil {
			return
		}
		w.mu.Lock()
		w.frames = append(w.frames, slices.Clone(buffer[:length]))
		w.mu.Unlock()
	}
}

// Frames returns those so far.
func (w *Wiretap) Frames() [][]byte {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.frames
}

// Send puts a frame on the wire. The tap does not record it.
func (w *Wiretap) Send(frame []byte) {
	_, err := w.socket.Write(frame)
	Check(w.t, err)
}

// Keep hands the frames so far out of the guest, to OnKernel.
func (w *Wiretap) Keep() {
	w.t.Helper()
	var file bytes.Buffer
	writer := pcapgo.NewWriter(&file)
	Check(w.t, writer.WriteFileHeader(longestFrame, layers.LinkTypeEthernet))
	for _, frame := range w.Frames() {
		Check(w.t, writer.WritePacket(gopacket.CaptureInfo{Timestamp: time.Now(), CaptureLength: len(frame), Length: len(frame)}, frame))
	}
	Check(w.t, os.WriteFile(keptCapture(w.t, "/run/lab/share"), file.Bytes(), 0o644))
}

func keptCapture(t T, share string) string { return filepath.Join(share, t.Name()+".pcap") }

// Overhear gives heard each packet that comes in by an interface, from its IP header on, until the test ends.
func Overhear(t T, h Host, name string, heard func(packet []byte)) {
	t.Helper()
	var socket *os.File
	Check(t, h.Do(func() (err error) {
		socket, err = openPacketSocket(name, unix.SOCK_DGRAM)
		return err
	}))
	t.Cleanup(func() { _ = socket.Close() })
	raw, err := socket.SyscallConn()
	Check(t, err)
	Check(t, sockets.Control(raw, func(fd int) error { return unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1) }))

	go func() {
		buffer := make([]byte, longestFrame)
		for {
			length, err := socket.Read(buffer)
			if err != nil {
				return
			}
			heard(buffer[:length])
		}
	}()
}
