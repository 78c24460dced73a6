package lab

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	"sagw/internal/host/sockets"
)

// A Host is a network namespace. The zero value is the test's own, where only loopback may be used.
type Host struct{ sockets.Instance }

// Loopback is the test's own namespace.
var Loopback Host

var mayMakeNamespaces = sync.OnceValue(func() bool {
	_, err := Loopback.Run("unshare", "--net", "--mount", "true")
	return err == nil
})

// NameHost picks a name for a namespace that does not exist yet.
func NameHost(t T) Host {
	t.Helper()
	Need(t, "root", "ip")
	if !mayMakeNamespaces() {
		Missing(t, "the right to make namespaces")
	}
	h := Host{sockets.Instance{Namespace: fmt.Sprintf("sagw-%d-%d", os.Getpid(), serial.Add(1))}}
	t.Cleanup(func() { _ = exec.Command("ip", "netns", "delete", h.Namespace).Run() })
	return h
}

// Create makes the namespace.
func (h Host) Create(t T) Host {
	t.Helper()
	Loopback.Shell(t, "ip netns add "+h.Namespace)
	h.Shell(t, `ip link set lo up; cd /proc/sys/net; echo 0 | tee ipv4/conf/{all,default}/rp_filter ipv6/conf/{all,default}/accept_dad`)
	return h
}

// NewHost makes a namespace.
func NewHost(t T) Host {
	t.Helper()
	return NameHost(t).Create(t)
}

// Shell runs commands on the host, and returns their output.
func (h Host) Shell(t T, script string, args ...any) string {
	t.Helper()
	if len(args) > 0 {
		script = fmt.Sprintf(script, args...)
	}
	out, err := h.Run("bash", "-ec", script)
	if err != nil {
		t.Fatalf("%s: %v\n%s", script, err, out)
	}
	return out
}

// IP runs lines of ip commands in one process, since each is slow to start in a guest.
func (h Host) IP(t T, lines string, args ...any) {
	t.Helper()
	batch := fmt.Sprintf(lines, args...)
	out, err := h.Run("ip", "-batch", WriteFile(t, TempDir(t), "batch", batch+"\n"))
	if err != nil {
		t.Fatalf("%s: %v\n%s", batch, err, out)
	}
}

// Sysctl sets one of the host's network settings, such as "ipv4/ip_forward".
func (h Host) Sysctl(t T, name, value string) {
	t.Helper()
	Check(t, h.Do(func() error { return os.WriteFile("/proc/sys/net/"+name, []byte(value), 0o644) }))
}

// Run runs a program on the host, and returns its output.
func (h Host) Run(name string, args ...string) (string, error) {
	var out bytes.Buffer
	cmd := exec.Command(name, args...)
	cmd.Stdout, cmd.Stderr = &out, &out
	err := h.Do(cmd.Start)
	if err == nil {
		err = cmd.Wait()
	}
	return out.String(), err
}

// Link joins two hosts by a cable. Each end is an interface's name and then its addresses.
func Link(t T, a Host, endA string, b Host, endB string) {
	t.Helper()
	nameA, nameB := strings.Fields(endA)[0], strings.Fields(endB)[0]
	indexB := 1000 + serial.Add(1) // if both ends had the same, the kernel would take up to a second to notice the carrier
	a.Shell(t, "ip link add %s type veth peer name %s index %d netns %s", nameA, nameB, indexB, b.Namespace)
	a.configure(t, endA)
	b.configure(t, endB)
	a.waitForCarrier(t, nameA)
	b.waitForCarrier(t, nameB)
}

// waitForCarrier returns once the kernel has noticed it. Until then IPv6 has no multicast route on the link.
func (h Host) waitForCarrier(t T, name string) {
	t.Helper()
	Eventually(t, name+" has carrier", func() bool {
		state, _ := h.Run("ip", "link", "show", "dev", name)
		return strings.Contains(state, "state UP")
	})
}

func (h Host) configure(t T, end string) {
	t.Helper()
	fields := strings.Fields(end)
	h.Shell(t, "for a in %s; do ip addr add $a dev %s; done; ip link set %[2]s up", strings.Join(fields[1:], " "), fields[0])
}

// Forward returns a loopback address from which the first connection leads to an address on the host.
func (h Host) Forward(t T, to netip.AddrPort) string {
	t.Helper()
	inner := Dial(t, h, netip.Addr{}, to)
	listener, err := net.Listen("tcp4", "127.0.0.1:0")
	Check(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		if outer, err := listener.Accept(); err == nil {
			defer outer.Close()
			go func() { _, _ = io.Copy(inner, outer) }()
			_, _ = io.Copy(outer, inner)
		}
	}()
	return listener.Addr().String()
}

// A LAN is a bridge that floods all multicast.
type LAN struct{ Host }

// NewLAN makes a LAN.
func NewLAN(t T) LAN {
	t.Helper()
	h := NewHost(t)
	h.Shell(t, "ip link add lan type bridge mcast_snooping 0 forward_delay 0; ip link set lan up")
	return LAN{h}
}

// Attach plugs a host in, and returns the name of the bridge's port.
func (l LAN) Attach(t T, h Host, end string) string {
	t.Helper()
	port := fmt.Sprint("p", serial.Add(1))
	Link(t, h, end, l.Host, port)
	l.Shell(t, "ip link set %s master lan", port)
	return port
}

// A Process is a program that runs until the test ends.
type Process struct {
	cmd    *exec.Cmd
	log    string
	exited chan struct{}
}

// Start starts a program on the host. If the test fails, the end of its output is logged.
func (h Host) Start(t T, name string, args ...string) *Process {
	t.Helper()
	p := &Process{cmd: exec.Command(name, args...), log: filepath.Join(TempDir(t), "log"), exited: make(chan struct{})}
	log, err := os.Create(p.log)
	Check(t, err)
	defer log.Close()
	p.cmd.Stdout, p.cmd.Stderr, p.cmd.SysProcAttr = log, log, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	Check(t, h.Do(p.cmd.Start))
	go func() {
		_ = p.cmd.Wait()
		close(p.exited)
	}()
	t.Cleanup(func() {
		p.Stop(syscall.SIGTERM)
		if output := p.Output(); t.Failed() {
			t.Logf("the end of the output of %s:\n%s", filepath.Base(name), output[max(0, len(output)-2500):])
		}
	})
	return p
}

// Output returns what the program has printed.
func (p *Process) Output() string {
	b, _ := os.ReadFile(p.log)
	return string(b)
}

// Signal sends a signal, unless the program has ended.
func (p *Process) Signal(s syscall.Signal) { _ = p.cmd.Process.Signal(s) }

// Exited reports whether the program has ended.
func (p *Process) Exited() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

// Stop sends a signal and returns the exit code. A program that lingers is killed, which gives -1.
func (p *Process) Stop(s syscall.Signal) int {
	p.Signal(s)
	p.Signal(syscall.SIGCONT)
	select {
	case <-p.exited:
	case <-time.After(15 * time.Second):
		p.Signal(syscall.SIGKILL)
		<-p.exited
	}
	return p.cmd.ProcessState.ExitCode()
}

func (p *Process) proc(name string) string {
	return fmt.Sprintf("/proc/%d/%s", p.cmd.Process.Pid, name)
}

// Resident returns the bytes of memory in use now, and at the most.
func (p *Process) Resident() (now, peak int) {
	status, _ := os.ReadFile(p.proc("status"))
	field := func(name string) int {
		_, rest, _ := strings.Cut(string(status), name)
		kilobytes, _ := strconv.Atoi(append(strings.Fields(rest), "")[0])
		return kilobytes << 10
	}
	return field("VmRSS:"), field("VmHWM:")
}

// CPU returns the processor time that the program's present threads have used.
func (p *Process) CPU() (total time.Duration) {
	paths, _ := filepath.Glob(p.proc("task/*/schedstat"))
	for _, path := range paths {
		var used time.Duration
		b, _ := os.ReadFile(path)
		_, _ = fmt.Sscan(string(b), &used)
		total += used
	}
	return total
}

// Children returns the ids of the processes that the program has started.
func (p *Process) Children() (ids []int) {
	paths, _ := filepath.Glob(p.proc("task/*/children"))
	for _, path := range paths {
		list, _ := os.ReadFile(path)
		for field := range strings.FieldsSeq(string(list)) {
			id, _ := strconv.Atoi(field)
			ids = append(ids, id)
		}
	}
	return ids
}
