package holder

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"sagw/internal/forwarding/kernel"
	"sagw/internal/tunnel"
)

// The tests keep one end of a socket pair in place of a routing socket. The other end sees when the last copy closes.

func TestMain(m *testing.M) {
	RunIfAsked(func(a Abandoned) error {
		name, _ := os.ReadFile("/proc/self/comm")
		_, err := fmt.Fprintf(a.Socket.File(), "%s gave up table %d", bytes.TrimSpace(name), a.Table.Number)
		return err
	})
	m.Run()
}

const testPatience = time.Minute

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func socketPair(t *testing.T) (kept kernel.Socket, far *os.File) {
	fds, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	check(t, err)
	kept, err = kernel.NewSocket(fds[0])
	check(t, err)
	far = os.NewFile(uintptr(fds[1]), "far")
	check(t, far.SetDeadline(time.Now().Add(testPatience)))
	t.Cleanup(func() { _ = far.Close() })
	return kept, far
}

// expectUntilClosed also fails if a copy stays open.
func expectUntilClosed(t *testing.T, far io.Reader, want string) {
	t.Helper()
	got, err := io.ReadAll(far)
	if string(got) != want || err != nil {
		t.Fatalf("got %q and %v, want %q", got, err, want)
	}
}

func writeAndClose(t *testing.T, s kernel.Socket, text string) {
	t.Helper()
	if s == nil {
		t.Fatal("no socket was kept")
	}
	flags, err := unix.FcntlInt(s.File().Fd(), unix.F_GETFL, 0)
	if flags&unix.O_NONBLOCK == 0 {
		t.Errorf("it blocks, so Close would not end a Read: %v", err)
	}
	_, err = s.File().WriteString(text)
	check(t, errors.Join(err, s.Close()))
}

// ownTable has a number that no gateway of this machine, and no other test, uses.
func ownTable(t *testing.T) Table {
	t.Setenv(notifySocketVariable, "")
	return Table{Number: 1<<30 + rand.N(1<<30)}
}

func TestAHolderPassesTheSocketOnUntilItIsReleased(t *testing.T) {
	table := ownTable(t)
	socket, far := socketPair(t)
	keeper := NewKeeper(table, tunnel.Config{})
	if keeper.Take() != nil {
		t.Fatal("there is a socket before any was kept")
	}
	for _, text := range []string{"a", "b", "c"} {
		keeper.Keep(socket)
		keeper.Keep(socket)
		keeper.Leave()
		writeAndClose(t, socket, text)
		keeper = NewKeeper(table, tunnel.Config{})
		socket = keeper.Take()
	}
	keeper.Release()
	writeAndClose(t, socket, "d")
	expectUntilClosed(t, far, "abcd")
}

func TestAHolderCleansUpWhenNoGatewayComesBack(t *testing.T) {
	table := ownTable(t)
	socket, far := socketPair(t)
	keeper := NewKeeper(table, tunnel.Config{RestartTime: time.Millisecond})
	keeper.Keep(socket)
	keeper.Leave()
	check(t, socket.Close())
	expectUntilClosed(t, far, fmt.Sprint("sagw-holder gave up table ", table.Number))
}

func TestAHolderThatHasGoneIsReplaced(t *testing.T) {
	table := ownTable(t)
	socket, far := socketPair(t)
	keeper := NewKeeper(table, tunnel.Config{}).(*client)
	keeper.Keep(socket)
	keeper.send(orders{Exit: true})
	<-keeper.ended
	keeper.Keep(socket)
	keeper.Leave()
	check(t, socket.Close())

	next := NewKeeper(table, tunnel.Config{})
	writeAndClose(t, next.Take(), "kept")
	next.Release()
	expectUntilClosed(t, far, "kept")
}

func TestAProgramThatCannotBeAHolderStartsNone(t *testing.T) {
	canRun.Store(false)
	defer canRun.Store(true)
	socket, far := socketPair(t)
	keeper := NewKeeper(ownTable(t), tunnel.Config{}).(*client)
	keeper.Keep(socket)
	check(t, socket.Close())
	expectUntilClosed(t, far, "")
	if !keeper.alarm.isRaised {
		t.Error("nothing was logged")
	}
}

func listenAs(t *testing.T, name string) *net.UnixListener {
	listener, err := net.ListenUnix("unix", &net.UnixAddr{Net: "unix", Name: name})
	check(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	return listener
}

// The test plays the holder of an earlier release, byte for byte.
func TestAGatewayKeepsToTheExchange(t *testing.T) {
	for name, isIPv6 := range map[string]bool{"mroute": false, "mroute6": true} {
		table := ownTable(t)
		table.IsIPv6 = isIPv6
		listener := listenAs(t, fmt.Sprintf("@sagw/%s/%d", name, table.Number))
		socket, far := socketPair(t)
		heard := make(chan string, 1)
		go func() {
			defer close(heard)
			conn, err := listener.AcceptUnix()
			if err != nil {
				return
			}
			defer conn.Close()
			_, _, _ = conn.WriteMsgUnix([]byte{0}, unix.UnixRights(int(socket.File().Fd())), nil)
			lines := bufio.NewReader(conn)
			first, _ := lines.ReadString('\n')
			second, _ := lines.ReadString('\n')
			heard <- first + second
		}()

		keeper := NewKeeper(table, tunnel.Config{})
		writeAndClose(t, keeper.Take(), "taken")
		keeper.Release()
		want := fmt.Sprintf(`{"table":%d,"restart_time":120000000000,"exit":false}`+"\n"+`{"table":0,"restart_time":0,"exit":true}`+"\n", table.Number)
		if got := <-heard; got != want {
			t.Errorf("the orders are %q, want %q", got, want)
		}
		check(t, socket.Close())
		expectUntilClosed(t, far, "taken")
	}
}

// The test plays gateways of an earlier release, byte for byte.
func TestAHolderKeepsToTheExchange(t *testing.T) {
	const exit = `{"table":0,"restart_time":0,"exit":true}`
	for _, c := range []struct {
		gateways    []string
		isAbandoned bool
	}{
		{[]string{`{"table":7,"restart_time":60000000000,"exit":false}`, `{"table":7,"restart_time":1,"exit":false}`}, true},
		{[]string{"", "not JSON", `{"table":7,"restart_time":1,"exit":false,"of_a_later_release":1}` + exit}, false},
	} {
		listener := listenAs(t, filepath.Join(t.TempDir(), "s"))
		socket, far := socketPair(t)
		h, isAbandoned := holder{socket: socket}, make(chan bool)
		go func() { isAbandoned <- h.hold(listener) }()
		for _, text := range c.gateways {
			conn, err := net.DialUnix("unix", nil, listener.Addr().(*net.UnixAddr))
			check(t, err)
			copied, err := receiveSocket(conn)
			check(t, err)
			writeAndClose(t, copied, "x")
			_, err = conn.Write([]byte(text))
			check(t, errors.Join(err, conn.Close()))
		}
		if got := <-isAbandoned; got != c.isAbandoned || got && h.orders.Table != 7 {
			t.Errorf("%q: abandoned %t, with %+v", c.gateways, got, h.orders)
		}
		check(t, socket.Close())
		expectUntilClosed(t, far, strings.Repeat("x", len(c.gateways)))
	}
}

// A store is systemd's end of the notification socket.
type store struct {
	t    *testing.T
	conn *net.UnixConn
}

func newStore(t *testing.T) store {
	path := filepath.Join(t.TempDir(), "s")
	conn, err := net.ListenUnixgram("unixgram", &net.UnixAddr{Net: "unixgram", Name: path})
	check(t, err)
	check(t, conn.SetDeadline(time.Now().Add(testPatience)))
	t.Cleanup(func() { _ = conn.Close() })
	t.Setenv(notifySocketVariable, path)
	return store{t, conn}
}

// expect reads a message. A descriptor in it is inherited under the name that it ends with, as after a restart.
func (s store) expect(want string) {
	s.t.Helper()
	text, control := make([]byte, 256), make([]byte, unix.CmsgSpace(4))
	size, controlSize, _, _, err := s.conn.ReadMsgUnix(text, control)
	if string(text[:size]) != want {
		s.t.Fatalf("systemd got %q and %v, want %q", text[:size], err, want)
	}
	messages, _ := unix.ParseSocketControlMessage(control[:controlSize])
	for _, message := range messages {
		fds, _ := unix.ParseUnixRights(&message)
		_, name, _ := strings.Cut(want, "FDNAME=")
		inherited().Store(name, os.NewFile(uintptr(fds[0]), name))
	}
}

func TestSystemdKeepsTheSocketAndAnUnclaimedOneIsCleanedUp(t *testing.T) {
	store := newStore(t)
	inode, err := ownNamespace()
	check(t, err)
	claimed, unclaimed := Table{Number: 10}, Table{Number: 20, IsIPv6: true}
	names := map[Table]string{claimed: fmt.Sprintf("mroute-%d-10", inode), unclaimed: fmt.Sprintf("mroute6-%d-20", inode)}
	far := map[Table]*os.File{}
	for table, name := range names {
		var socket kernel.Socket
		socket, far[table] = socketPair(t)
		keeper := NewKeeper(table, tunnel.Config{})
		keeper.Keep(socket)
		keeper.Keep(socket)
		store.expect("FDSTORE=1\nFDPOLL=0\nFDNAME=" + name)
		check(t, socket.Close())
	}
	inherited().Store("not ours", os.Stdin)

	keeper := NewKeeper(claimed, tunnel.Config{})
	socket := keeper.Take()
	keeper.Keep(socket)
	check(t, RemoveUnclaimed(func(a Abandoned) error {
		writeAndClose(t, a.Socket, fmt.Sprint(a.Table))
		return nil
	}))
	store.expect("FDSTOREREMOVE=1\nFDNAME=" + names[unclaimed])
	expectUntilClosed(t, far[unclaimed], fmt.Sprint(unclaimed))

	keeper.Release()
	store.expect("FDSTOREREMOVE=1\nFDNAME=" + names[claimed])
	writeAndClose(t, socket, "taken")
	expectUntilClosed(t, far[claimed], "taken")
}

// As when a VPN restarts after a panic. systemd hands its copy only to a new process.
func TestUnderSystemdTheSameProcessCanTakeASocketAgain(t *testing.T) {
	newStore(t)
	table := Table{Number: 30}
	socket, far := socketPair(t)
	keeper := NewKeeper(table, tunnel.Config{})
	for _, text := range []string{"a", "b"} {
		keeper.Keep(socket)
		keeper.Leave()
		writeAndClose(t, socket, text)
		keeper = NewKeeper(table, tunnel.Config{})
		socket = keeper.Take()
	}
	writeAndClose(t, socket, "c")
	got := make([]byte, 3)
	_, err := io.ReadFull(far, got)
	if string(got) != "abc" {
		t.Errorf("got %q and %v", got, err)
	}
}
