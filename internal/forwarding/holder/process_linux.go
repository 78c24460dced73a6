package holder

import (
	"encoding/json"
	"errors"
	"net"
	"os"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"sagw/internal/forwarding/kernel"
	"sagw/internal/host/sockets"
)

// A holder is a process that keeps one multicast routing socket open where there is no systemd to do so. It runs in the
// VPN's namespace, and serves one gateway at a time on an abstract Unix socket there: it sends the routing socket, and
// then reads orders until the connection ends.
//
// A holder outlives upgrades, so later releases must keep to this exchange.
const (
	processName = "sagw-holder"

	routingFD  = 3
	listenerFD = 4
	coreFD     = 5 // the provider's namespace
)

// orders are what a gateway tells its holder, in JSON.
type orders struct {
	Table       int           `json:"table"`
	RestartTime time.Duration `json:"restart_time"` // how long to wait for the next gateway before cleaning up
	Exit        bool          `json:"exit"`         // the gateway cleans up itself
}

// canRun keeps a program that never calls RunIfAsked from starting itself anew in place of a holder.
var canRun atomic.Bool

// RunIfAsked returns at once unless the process was started as a holder. Then it is one, and exits when it is done.
func RunIfAsked(cleanUp func(Abandoned) error) {
	canRun.Store(true)
	isHolder := len(os.Args) > 0 && os.Args[0] == processName
	if !isHolder {
		return
	}
	_ = os.WriteFile("/proc/self/comm", []byte(processName), 0) // or ps would show "exe"
	err := run(cleanUp)
	if err != nil {
		os.Exit(1)
	}
	os.Exit(0)
}

type holder struct {
	socket   kernel.Socket
	orders   orders
	deadline time.Time
}

func run(cleanUp func(Abandoned) error) error {
	socket, err := kernel.NewSocket(routingFD)
	if err != nil {
		return err
	}
	listener, err := inheritListener()
	if err != nil {
		return err
	}
	h := holder{socket: socket}
	isAbandoned := h.hold(listener)
	if !isAbandoned {
		return nil
	}
	table := Table{Number: h.orders.Table, IsIPv6: socket.Domain() == unix.AF_INET6}
	return cleanUp(Abandoned{Socket: socket, Table: table, Core: inheritedCore()})
}

// hold serves gateways until one orders it to exit, or none has come back in time.
func (h *holder) hold(listener *net.UnixListener) (isAbandoned bool) {
	h.deadline = time.Now().Add(defaultRestartTime)
	for !h.orders.Exit {
		_ = listener.SetDeadline(h.deadline) // fails only once closed, as Accept then does
		conn, err := listener.AcceptUnix()
		if err != nil {
			return true
		}
		h.serve(conn)
		if h.orders.Exit {
			_ = listener.Close() // before the gateway sees the end, since it may want the address again at once
		}
		_ = conn.Close()
	}
	return false
}

func inheritedCore() sockets.Instance {
	var core unix.Stat_t
	own, err := ownNamespace()
	if err != nil || unix.Fstat(coreFD, &core) != nil || core.Ino == own {
		return sockets.Instance{} // entering even our own would need CAP_SYS_ADMIN
	}
	return namespaceAt(coreFD)
}

func inheritListener() (*net.UnixListener, error) {
	file := os.NewFile(listenerFD, "listener")
	defer file.Close()
	listener, err := net.FileListener(file)
	if err != nil {
		return nil, err
	}
	return listener.(*net.UnixListener), nil
}

func (h *holder) serve(conn *net.UnixConn) {
	if checkSameUser(conn) != nil {
		return
	}
	// The gateway that started us may be gone already. Its orders are still there to be read.
	_, _, _ = conn.WriteMsgUnix([]byte{0}, unix.UnixRights(int(h.socket.File().Fd())), nil)

	decoder := json.NewDecoder(conn)
	hasOrdered := false
	for !h.orders.Exit && decoder.Decode(&h.orders) == nil {
		hasOrdered = true
	}
	if hasOrdered {
		h.deadline = time.Now().Add(h.orders.RestartTime)
	}
}

// checkSameUser stands in for file permissions, which an abstract socket lacks.
func checkSameUser(conn *net.UnixConn) error {
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	var peer *unix.Ucred
	err = sockets.Control(raw, func(fd int) (err error) {
		peer, err = unix.GetsockoptUcred(fd, unix.SOL_SOCKET, unix.SO_PEERCRED)
		return err
	})
	if err != nil {
		return err
	}
	if int(peer.Uid) != os.Geteuid() {
		return errors.New("the peer is another user's process")
	}
	return nil
}
