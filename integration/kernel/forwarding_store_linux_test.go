package kernel

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"sagw/integration/lab"
)

// A descriptorStore plays systemd's file descriptor store (sd_notify(3), sd_listen_fds(3)).
type descriptorStore struct {
	path string

	mu    sync.Mutex
	files map[string]*os.File
}

func newDescriptorStore(t *testing.T) *descriptorStore {
	s := &descriptorStore{path: filepath.Join(lab.TempDir(t), "notify"), files: map[string]*os.File{}}
	conn, err := net.ListenUnixgram("unixgram", &net.UnixAddr{Name: s.path})
	lab.Check(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	go func() {
		message, control := make([]byte, 256), make([]byte, 64)
		for {
			length, controlLength, _, _, err := conn.ReadMsgUnix(message, control)
			if err != nil {
				return
			}
			s.handle(string(message[:length]), control[:controlLength])
		}
	}()
	return s
}

func (s *descriptorStore) handle(message string, control []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	_, name, _ := strings.Cut(message, "FDNAME=")
	switch {
	case strings.HasPrefix(message, "FDSTORE=1\n"):
		parts, _ := unix.ParseSocketControlMessage(control)
		fds, _ := unix.ParseUnixRights(&parts[0])
		s.files[name] = os.NewFile(uintptr(fds[0]), name)
	case strings.HasPrefix(message, "FDSTOREREMOVE=1\n"):
		_ = s.files[name].Close()
		delete(s.files, name)
	}
}

// waitFor waits for the sockets of some VPNs, each of which has one for each family.
func (s *descriptorStore) waitFor(t *testing.T, vpns int) {
	t.Helper()
	count := 2 * vpns
	lab.Eventually(t, fmt.Sprint("the store has ", count, " sockets"), func() bool {
		s.mu.Lock()
		defer s.mu.Unlock()
		return len(s.files) == count
	})
}

// start runs a gateway with what is in the store, and returns a function that ends it.
func (s *descriptorStore) start(t *testing.T, h lab.Host, config string) (stop func(syscall.Signal)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	dir := lab.TempDir(t)
	path := lab.WriteFile(t, dir, "config.toml", fmt.Sprintf("%s\n[control]\nsocket = '%s/sock'\n", config, dir))
	gateway := exec.Command("sh", "-c", `LISTEN_PID=$$ exec "$0" run --config "$1"`, lab.Binary(t), path)
	var names []string
	for name, file := range s.files {
		names = append(names, name)
		gateway.ExtraFiles = append(gateway.ExtraFiles, file)
	}
	gateway.Env = []string{"NOTIFY_SOCKET=" + s.path, fmt.Sprint("LISTEN_FDS=", len(names)), "LISTEN_FDNAMES=" + strings.Join(names, ":")}
	gateway.Stderr = t.Output()
	lab.Check(t, h.Do(gateway.Start))

	stop = func(signal syscall.Signal) {
		_ = gateway.Process.Signal(signal)
		_ = gateway.Wait()
	}
	t.Cleanup(func() { stop(syscall.SIGKILL) })
	return stop
}

func TestForwardingKeepsItsSocketWithSystemd(t *testing.T) {
	if !lab.InKernel(t) {
		return
	}
	h, red := lab.NewHost(t), lab.NewHost(t)
	lab.Link(t, h, "core 192.0.2.1/24", red, "site 172.16.1.1/24")
	lab.StartStream(t, attachSite(t, h, "blue", blueTable, 1), liveGroup)
	receiver := lab.NewHost(t)
	lab.Link(t, h, "second 10.2.0.1/24", receiver, "lan 10.2.0.10/24")
	h.Shell(t, "ip link set second master blue")
	v := lab.WatchGroup(t, receiver, liveGroup)

	blue := vrfVPN("blue", 1, 1000, "upstream.local = [{ prefix = '10.1.0.0/24' }]\n"+
		"joins.static = [{ source = '10.1.0.10', group = '232.1.1.1', interface = 'second' }]")
	blue = strings.Replace(blue, "'to-blue'", "['to-blue', 'second']", 1)
	store := newDescriptorStore(t)
	stop := store.start(t, h, lab.CoreConfig(1)+blue+forwardingVPN("red", 1, 2000, red))
	store.waitFor(t, 2)
	v.WaitForMore(5)

	stop(syscall.SIGKILL)
	v.WaitForMore(5)
	stop = store.start(t, h, lab.CoreConfig(1)+"end_of_rib_delay = 3\nrestart_time = 2\nstale_time = 1\n"+blue)
	store.waitFor(t, 1)
	expectNoForwarding(t, red) // which has left the config
	v.WaitForMore(5)
	v.ExpectUnbroken(0)

	stop(syscall.SIGTERM)
	store.waitFor(t, 0)
	expectNoForwarding(t, h)
}
