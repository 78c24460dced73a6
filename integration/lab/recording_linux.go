package lab

import (
	"bytes"
	encoding "encoding/binary"
	"errors"
	"net"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
	"golang.org/x/sys/unix"
)

// maxRecording bounds the memory of a recording, in bytes.
const maxRecording = 32 << 20

// IsGuest reports whether the test runs under QEMU, where tshark would take many seconds to start.
func IsGuest() bool { return os.Getenv("SAGW_GUEST") != "" }

// Record notes the frames of one Ethernet interface, until the function that it returns saves them for Recorded.
func Record(t T, h Host, iface string) (save func()) {
	t.Helper()
	socket := listenToFrames(t, h, iface)
	var pcap bytes.Buffer
	writer := pcapgo.NewWriter(&pcap)
	frame := make([]byte, 1<<16)
	Check(t, writer.WriteFileHeader(uint32(len(frame)), layers.LinkTypeEthernet))

	var reader sync.WaitGroup
	reader.Go(func() {
		for pcap.Len() < maxRecording {
			n, err := socket.Read(frame)
			if err != nil {
				return
			}
			_ = writer.WritePacket(gopacket.CaptureInfo{Timestamp: time.Now(), CaptureLength: n, Length: n}, frame[:n]) // to memory
		}
	})
	return func() {
		_ = socket.Close()
		reader.Wait()
		folder := "/run/lab/share"
		if !IsGuest() {
			folder, _ = buildDir() // or the next step fails
		}
		WriteFile(t, folder, t.Name()+".pcap", pcap.String())
	}
}

func listenToFrames(t T, h Host, name string) (socket *os.File) {
	t.Helper()
	Check(t, h.Do(func() error {
		iface, err := net.InterfaceByName(name)
		if err != nil {
			return err
		}
		fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
		if err != nil {
			return err
		}
		socket = os.NewFile(uintptr(fd), name)
		t.Cleanup(func() { _ = socket.Close() })
		everyProtocol := encoding.NativeEndian.Uint16([]byte{0, unix.ETH_P_ALL})
		return errors.Join(
			unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, maxRecording),
			unix.Bind(fd, &unix.SockaddrLinklayer{Ifindex: iface.Index, Protocol: everyProtocol}),
		)
	}))
	return socket
}

// Recorded returns what this test has saved, here or in a guest. Call it outside the guest.
func Recorded(t T) *Capture {
	t.Helper()
	Need(t, "tshark")
	builds, err := buildDir()
	Check(t, err)
	path := filepath.Join(builds, t.Name()+".pcap")
	fromGuests, _ := filepath.Glob(filepath.Join(builds, "guest*", "share", t.Name()+".pcap"))
	if len(fromGuests) > 0 {
		path = fromGuests[0]
	}
	_, err = os.Stat(path)
	Check(t, err)
	t.Cleanup(func() { _ = os.Remove(path) })
	return &Capture{t, path}
}
