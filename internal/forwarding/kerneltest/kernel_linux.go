// Package kerneltest is a kernel in memory, for the tests of the forwarding plane. It takes the same bytes as Linux, can
// refuse any call, and says where a packet would go. The tests in integration/kernel hold the plane to the real one.
package kerneltest

import (
	"fmt"
	"io"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"sagw/internal/forwarding/kernel"
	"sagw/internal/host/sockets"
)

// A Kernel is a kernel.Kernel. Its calls go by the names of their methods, and requests by those in the C headers.
type Kernel struct {
	// AfterChange, if set, runs between any two changes, when a packet could come.
	AfterChange func()

	mu         sync.Mutex
	namespaces []*Namespace
	refusals   map[string]error
	changes    []string
	open       int
}

// A Namespace is one network namespace.
type Namespace struct {
	kernel      *Kernel
	name        string
	devices     []*device
	lastIndex   int
	rpFilter    uint32 // for all interfaces
	rules       map[string]bool
	udpPorts    []netlink.Fou
	tables      map[tableKey]*routingTable
	kept        map[tableKey]*socket
	firewall    firewall
	watchers    map[*nftConn]func(table string)
	subscribers map[*subscription]bool
	trees       map[*membership]bool
	sent        []string
}

// New returns a kernel that fails the test if anything that was opened is not closed by its end.
func New(t testing.TB) *Kernel {
	k := &Kernel{refusals: map[string]error{}}
	t.Cleanup(func() {
		if k.open != 0 && !t.Failed() {
			t.Errorf("%d sockets or connections are left open", k.open)
		}
	})
	return k
}

// Core returns the process's own namespace.
func (k *Kernel) Core() *Namespace { return k.Namespace("") }

// Namespace makes one if need be.
func (k *Kernel) Namespace(name string) *Namespace {
	defer k.lock()()
	for _, n := range k.namespaces {
		if n.name == name {
			return n
		}
	}
	n := &Namespace{
		kernel: k, name: name, rules: map[string]bool{}, tables: map[tableKey]*routingTable{}, kept: map[tableKey]*socket{},
		firewall: firewall{}, watchers: map[*nftConn]func(string){}, subscribers: map[*subscription]bool{}, trees: map[*membership]bool{},
	}
	k.namespaces = append(k.namespaces, n)
	return n
}

// Refuse has a call fail from now on, or with nil work again.
func (k *Kernel) Refuse(call string, err error) {
	defer k.lock()()
	k.refusals[call] = err
}

// Changes returns the calls that have changed something since it was last asked.
func (k *Kernel) Changes() (calls []string) {
	defer k.lock()()
	calls, k.changes = k.changes, nil
	return calls
}

func (k *Kernel) lock() (unlock func()) {
	k.mu.Lock()
	return k.mu.Unlock
}

func (k *Kernel) call(name string, do func() error) error {
	defer k.lock()()
	if k.refusals[name] != nil {
		return k.refusals[name]
	}
	return do()
}

func (k *Kernel) change(name string, do func() error) error {
	err := k.call(name, func() error {
		err := do()
		if err == nil {
			k.changes = append(k.changes, name)
		}
		return err
	})
	if err == nil && k.AfterChange != nil {
		k.AfterChange()
	}
	return err
}

// opened counts what a call returns, unless the call is refused.
func opened[T any](k *Kernel, name string, open func() T) (handle T, err error) {
	err = k.call(name, func() error {
		k.open++
		handle = open()
		return nil
	})
	return handle, err
}

func (k *Kernel) closed(undo func()) error {
	defer k.lock()()
	k.open--
	undo()
	return nil
}

type descriptor struct{ *Namespace }

func (d descriptor) Fd() uintptr  { return uintptr(slices.Index(d.kernel.namespaces, d.Namespace)) }
func (d descriptor) Close() error { return d.kernel.closed(func() {}) }

func (k *Kernel) OpenNamespace(instance sockets.Instance) (kernel.Descriptor, error) {
	n := k.Namespace(instance.Namespace)
	return opened(k, "OpenNamespace", func() kernel.Descriptor { return descriptor{n} })
}

type membership struct {
	*Namespace
	root, group netip.Addr
	on          *device
}

func (m *membership) Close() error { return m.kernel.closed(func() { delete(m.trees, m) }) }

func (k *Kernel) JoinTree(ifIndex int, root, group netip.Addr) (io.Closer, error) {
	n := k.Core()
	return opened(k, "JoinTree", func() io.Closer {
		m := &membership{n, root, group, n.byIndex(ifIndex)}
		n.trees[m] = true
		return m
	})
}

// Trees returns the memberships, as "(root, group) on interface".
func (n *Namespace) Trees() (trees []string) {
	defer n.kernel.lock()()
	for m := range n.trees {
		trees = append(trees, fmt.Sprintf("(%v, %v) on %s", m.root, m.group, m.on.Name))
	}
	slices.Sort(trees)
	return trees
}

// An inbox is the receiving side of a socket. A nil datagram stands for an overrun.
type inbox struct {
	datagrams chan []byte
	isClosed  chan struct{}
}

func (in inbox) Read(b []byte) (int, error) {
	select {
	case <-in.isClosed:
		return 0, os.ErrClosed
	case datagram := <-in.datagrams:
		if datagram == nil {
			return 0, unix.ENOBUFS
		}
		return copy(b, datagram), nil
	}
}

const inboxSize = 4096

// Check fails the test on an error.
func Check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Expect compares what the kernel shows with what it should.
func Expect(t testing.TB, what string, got []string, want ...string) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Fatalf("%s: got %q, want %q", what, got, want)
	}
}

// ExpectProblem fails the test unless an error has some words.
func ExpectProblem(t testing.TB, err error, words string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), words) {
		t.Fatalf("the problem is %v, want %q", err, words)
	}
}
