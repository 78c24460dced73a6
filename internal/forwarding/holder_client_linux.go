package forwarding

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"sagw/internal/host/sockets"
)

// holderPatience bounds the wait for a holder, which does not answer while it serves another gateway.
const holderPatience = 2 * time.Second

// A holderClient is a keeper that uses a holder process.
type holderClient struct {
	family      *family
	place       sockets.Place
	table       int
	restartTime time.Duration
	alarm       keeperAlarm

	conn  *net.UnixConn // nil without a holder
	ended chan struct{} // closed when the connection has ended
}

func (c *holderClient) address() *net.UnixAddr {
	return &net.UnixAddr{Net: "unix", Name: fmt.Sprintf("@sagw/%s/%d", c.family.socketName, c.table)}
}

func (c *holderClient) take() *mrouteSocket {
	conn, err := c.dial()
	if err != nil {
		return nil
	}
	socket, err := receiveSocket(conn)
	if err != nil {
		_ = conn.Close()
		return nil
	}
	c.attach(conn)
	return socket
}

func (c *holderClient) keep(socket *mrouteSocket) {
	if c.hasHolder() {
		return
	}
	c.leave()
	err := c.start(socket)
	if err != nil {
		err = fmt.Errorf("starting %s: %w", holderName, err)
	}
	c.alarm.note(err)
}

func (c *holderClient) hasHolder() bool {
	select {
	case <-c.ended:
		return false
	default:
		return c.conn != nil
	}
}

func (c *holderClient) leave() {
	if c.conn != nil {
		_ = c.conn.Close()
		c.conn = nil
	}
}

func (c *holderClient) release() {
	if c.conn == nil {
		return
	}
	c.send(holderOrders{Exit: true})
	select {
	case <-c.ended:
	case <-time.After(holderPatience):
	}
	c.leave()
}

// start listens on the holder's behalf, so that nobody has to wait until it runs.
func (c *holderClient) start(socket *mrouteSocket) error {
	core, err := os.Open("/proc/thread-self/ns/net")
	if err != nil {
		return err
	}
	defer core.Close()
	err = c.place.Do(func() error {
		listener, err := net.ListenUnix("unix", c.address())
		if err != nil {
			return err
		}
		defer listener.Close()
		return spawnHolder(socket, listener, core)
	})
	if err != nil {
		return err
	}
	conn, err := c.dial()
	if err != nil {
		return err
	}
	c.attach(conn)
	return nil
}

func spawnHolder(socket *mrouteSocket, listener *net.UnixListener, core *os.File) error {
	listenerFile, err := listener.File()
	if err != nil {
		return err
	}
	defer listenerFile.Close()

	process := &exec.Cmd{
		Path:        "/proc/self/exe", // which is there even after an upgrade has replaced the file
		Args:        []string{holderName},
		Dir:         "/",
		Env:         []string{"GOMAXPROCS=1"},
		ExtraFiles:  []*os.File{socket.file, listenerFile, core},
		SysProcAttr: &syscall.SysProcAttr{Setsid: true}, // out of reach of signals to our process group
	}
	err = process.Start()
	if err != nil {
		return err
	}
	go func() { _ = process.Wait() }()
	return nil
}

func (c *holderClient) dial() (conn *net.UnixConn, err error) {
	err = c.place.Do(func() (err error) {
		conn, err = net.DialUnix("unix", nil, c.address())
		return err
	})
	return conn, err
}

func (c *holderClient) attach(conn *net.UnixConn) {
	ended := make(chan struct{})
	c.conn, c.ended = conn, ended
	c.send(holderOrders{Table: c.table, RestartTime: c.restartTime})
	go func() {
		defer close(ended)
		_, _ = io.Copy(io.Discard, conn) // a plain read also closes the descriptor that a new holder sends back
	}()
}

func (c *holderClient) send(orders holderOrders) {
	_ = json.NewEncoder(c.conn).Encode(orders) // a holder that has gone shows as the end of the connection
}

func receiveSocket(conn *net.UnixConn) (*mrouteSocket, error) {
	err := errors.Join(checkSameUser(conn), conn.SetReadDeadline(time.Now().Add(holderPatience)))
	if err != nil {
		return nil, err
	}
	defer func() { _ = conn.SetReadDeadline(time.Time{}) }()

	control := make([]byte, unix.CmsgSpace(4))
	_, length, _, _, err := conn.ReadMsgUnix(make([]byte, 1), control)
	if err != nil {
		return nil, err
	}
	messages, err := unix.ParseSocketControlMessage(control[:length])
	if err != nil || len(messages) == 0 {
		return nil, errors.New("the holder sent no socket")
	}
	fds, err := unix.ParseUnixRights(&messages[0])
	if err != nil || len(fds) == 0 {
		return nil, errors.New("the holder sent no socket")
	}
	return newMrouteSocket(fds[0])
}
