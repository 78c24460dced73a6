package lab

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
)

// IsGuest reports whether the test runs under QEMU, where tshark would take many seconds to start.
func IsGuest() bool { return os.Getenv("SAGW_GUEST") != "" }

// Record notes the frames of one interface, until the function that it returns saves them for Recorded.
func Record(t T, h Host, iface string) (save func()) {
	t.Helper()
	Need(t, "dumpcap")
	name := t.Name() + ".pcapng"
	path := filepath.Join(TempDir(t), name)
	p := h.Start(t, "dumpcap", "-q", "-i", iface, "-a", "filesize:32000", "-w", path)
	Eventually(t, "the capture runs", func() bool { return strings.Contains(p.Output(), "File: ") })

	return func() {
		p.Stop(syscall.SIGTERM)
		frames, err := os.ReadFile(path)
		Check(t, err)
		folder := "/run/lab/share"
		if !IsGuest() {
			folder, err = buildDir()
			Check(t, err)
		}
		WriteFile(t, folder, name, string(frames))
	}
}

// Recorded returns what this test has saved, here or in a guest. Call it outside the guest.
func Recorded(t T) *Capture {
	t.Helper()
	Need(t, "tshark")
	builds, err := buildDir()
	Check(t, err)
	name := t.Name() + ".pcapng"
	path := filepath.Join(builds, name)
	fromGuests, _ := filepath.Glob(filepath.Join(builds, "guest*", "share", name))
	if len(fromGuests) > 0 {
		path = fromGuests[0]
	}
	_, err = os.Stat(path)
	Check(t, err)
	t.Cleanup(func() { _ = os.Remove(path) })
	return &Capture{t, path}
}
