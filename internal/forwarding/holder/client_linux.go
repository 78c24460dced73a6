package holder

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

	"sagw/internal/forwarding/kernel"
)

// patience bounds the wait for a holder, which does not answer while it serves another gateway.
const patience = 2 * time.Second

// A client is a Keeper that uses a holder process.
type client struct {
	table       Table
	restartTime time.Duration
	alarm       alarm

	conn  *net.UnixConn // nil without a holder
	ended chan struct{} // closed when the connection has ended
}

func (c *client) address() *net.UnixAddr {
	return &net.UnixAddr{Net: "unix", Name: fmt.Sprintf("@sagw/%s/%d", c.table.socketName(), c.table.Number)}
}

func (c *client) Take() kernel.Socket {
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

func (c *client) Keep(socket kernel.Socket) {
	if c.hasHolder() {
		return
	}
	c.Leave()
	err := c.start(socket)
	if err != nil {
		err = fmt.Errorf("starting %s: %w", processName, err)
	}
	c.alarm.note(err)
}

func (c *client) hasHolder() bool {
	select {
	case <-c.ended:
		return false
	default:
		return c.conn != nil
	}
}

func (c *client) Leave() {
	if c.conn != nil {
		_ = c.conn.Close()
		c.conn = nil
	}
}

func (c *client) Release() {
	if c.conn == nil {
		return
	}
	c.send(orders{Exit: true})
	select {
	case <-c.ended:
	case <-time.After(patience):
	}
	c.Leave()
}

// start listens on the holder's behalf, so that nobody has to wait until it runs.
func (c *client) start(socket kernel.Socket) error {
	if !canRun.Load() {
		return errors.New("this program cannot run as one")
	}
	core, err := os.Open(ownNamespacePath)
	if err != nil {
		return err
	}
	defer core.Close()
	err = c.table.Instance.Do(func() error {
		listener, err := net.ListenUnix("unix", c.address())
		if err != nil {
			return err
		}
		defer listener.Close()
		return spawn(socket, listener, core)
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

func spawn(socket kernel.Socket, listener *net.UnixListener, core *os.File) error {
	listenerFile, err := listener.File()
	if err != nil {
		return err
	}
	defer listenerFile.Close()

	process := &exec.Cmd{
		Path:        "/proc/self/exe", // which is there even after an upgrade has replaced the file
		Args:        []string{processName},
		Dir:         "/",
		Env:         []string{"GOMAXPROCS=1"},
		ExtraFiles:  []*os.File{socket.File(), listenerFile, core},
		SysProcAttr: &syscall.SysProcAttr{Setsid: true}, // out of reach of signals to our process group
	}
	err = process.Start()
	if err != nil {
		return err
	}
	go func() { _ = process.Wait() }()
	return nil
}

func (c *client) dial() (conn *net.UnixConn, err error) {
	err = c.table.Instance.Do(func() (err error) {
		conn, err = net.DialUnix("unix", nil, c.address())
		return err
	})
	return conn, err
}

func (c *client) attach(conn *net.UnixConn) {
	ended := make(chan struct{})
	c.conn, c.ended = conn, ended
	c.send(orders{Table: c.table.Number, RestartTime: c.restartTime})
	go func() {
		defer close(ended)
		_, _ = io.Copy(io.Discard, conn) // a plain read also closes the descriptor that a new holder sends back
	}()
}

func (c *client) send(o orders) {
	_ = json.NewEncoder(c.conn).Encode(o) // a holder that has gone shows as the end of the connection
}

func receiveSocket(conn *net.UnixConn) (kernel.Socket, error) {
	err := errors.Join(checkSameUser(conn), conn.SetReadDeadline(time.Now().Add(patience)))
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
	return kernel.NewSocket(fds[0])
}
