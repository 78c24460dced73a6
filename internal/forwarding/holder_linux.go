package forwarding

import (
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"sagw/internal/host/sockets"
)

// A holder is a process that keeps one multicast routing socket open where there is no systemd to do so. It runs in the
// VPN's namespace, and serves one gateway at a time on an abstract Unix socket there: it sends the routing socket, and
// then reads orders until the connection ends.
//
// A holder outlives upgrades, so later releases must keep to this exchange.
const (
	holderName = "sagw-holder"

	holderRoutingFD  = 3
	holderListenerFD = 4
	holderCoreFD     = 5 // the provider's namespace
)

// holderOrders are what a gateway tells its holder, in JSON.
type holderOrders struct {
	Table       int           `json:"table"`
	RestartTime time.Duration `json:"restart_time"` // how long to wait for the next gateway before cleaning up
	Exit        bool          `json:"exit"`         // the gateway cleans up itself
}

// init turns any program that can open a plane into a holder when it is started under that name.
func init() {
	isHolder := len(os.Args) > 0 && os.Args[0] == holderName
	if !isHolder {
		return
	}
	_ = os.WriteFile("/proc/self/comm", []byte(holderName), 0) // or ps would show "exe"
	err := runHolder()
	if err != nil {
		os.Exit(1)
	}
	os.Exit(0)
}

type holder struct {
	socket   *mrouteSocket
	orders   holderOrders
	deadline time.Time
}

func runHolder() error {
	socket, err := newMrouteSocket(holderRoutingFD)
	if err != nil {
		return err
	}
	listener, err := inheritListener()
	if err != nil {
		return err
	}
	defer listener.Close()

	h := holder{socket: socket, deadline: time.Now().Add(defaultRestartTime)}
	for !h.orders.Exit {
		_ = listener.SetDeadline(h.deadline) // fails only once closed, as Accept then does
		conn, err := listener.AcceptUnix()
		if err != nil {
			return removeAbandoned(socket, sockets.Place{}, inheritedCore(), h.orders.Table)
		}
		h.serve(conn)
		if h.orders.Exit {
			_ = listener.Close() // before the gateway sees the end, since it may want the address again at once
		}
		_ = conn.Close()
	}
	return nil
}

func inheritedCore() sockets.Place {
	var core unix.Stat_t
	own, err := currentNamespace()
	if err != nil || unix.Fstat(holderCoreFD, &core) != nil || core.Ino == own {
		return sockets.Place{} // entering even our own would need CAP_SYS_ADMIN
	}
	return sockets.Place{Namespace: fmt.Sprint("/proc/self/fd/", holderCoreFD)}
}

func inheritListener() (*net.UnixListener, error) {
	file := os.NewFile(holderListenerFD, "listener")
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
	_, _, _ = conn.WriteMsgUnix([]byte{0}, unix.UnixRights(holderRoutingFD), nil)

	orders := json.NewDecoder(conn)
	hasOrdered := false
	for !h.orders.Exit && orders.Decode(&h.orders) == nil {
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
