package monitor

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"os"
	"slices"
	"syscall"

	"golang.org/x/sys/unix"

	"sagw/internal/host/sockets"
)

const (
	datagramSize = 64 << 10 // the kernel fills at most 32 KiB, unless one message needs more
	batchSize    = 256      // so few notices take about a millisecond, which is how long other news waits
)

var native = binary.NativeEndian

type message struct {
	kind     uint16
	flags    uint16
	sequence uint32
	body     []byte
}

func align(length int) int { return (length + 3) &^ 3 }

// messages yields the messages of a datagram, up to the first that is cut short.
func messages(b []byte) iter.Seq[message] {
	return func(yield func(message) bool) {
		for len(b) >= unix.SizeofNlMsghdr {
			length := int(native.Uint32(b))
			if length < unix.SizeofNlMsghdr || length > len(b) {
				return
			}
			if !yield(message{native.Uint16(b[4:]), native.Uint16(b[6:]), native.Uint32(b[8:]), b[unix.SizeofNlMsghdr:length]}) {
				return
			}
			b = b[min(align(length), len(b)):]
		}
	}
}

// A conn is an rtnetlink socket. Only one goroutine may read from it.
type conn struct {
	file     *os.File
	raw      syscall.RawConn
	buffer   []byte
	sequence uint32
}

// dial opens a socket in the thread's namespace.
func dial() (*conn, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.NETLINK_ROUTE)
	if err != nil {
		return nil, fmt.Errorf("opening a netlink socket: %w", err)
	}
	// Kernels before 4.20 refuse this and dump everything, so callers check what they are given.
	_ = unix.SetsockoptInt(fd, unix.SOL_NETLINK, unix.NETLINK_GET_STRICT_CHK, 1)
	bindErr := unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK})

	file := os.NewFile(uintptr(fd), "netlink")
	raw, rawErr := file.SyscallConn()
	err = errors.Join(bindErr, rawErr)
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return &conn{file: file, raw: raw}, nil
}

func (c *conn) subscribe(bufferSize int, groups ...int) error {
	return sockets.Control(c.raw, func(fd int) error {
		size := bufferSize / 2 // the kernel doubles it
		err := unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, size)
		if err != nil { // without CAP_NET_ADMIN, net.core.rmem_max is the limit
			err = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, size)
		}
		for _, group := range groups {
			joinErr := unix.SetsockoptInt(fd, unix.SOL_NETLINK, unix.NETLINK_ADD_MEMBERSHIP, group)
			predatesNexthops := group == unix.RTNLGRP_NEXTHOP && errors.Is(joinErr, unix.EINVAL)
			if !predatesNexthops {
				err = errors.Join(err, joinErr)
			}
		}
		return err
	})
}

// send returns the sequence number that the answer will carry.
func (c *conn) send(kind, flags uint16, body []byte) (uint32, error) {
	c.sequence++
	b := native.AppendUint32(nil, uint32(unix.SizeofNlMsghdr+len(body)))
	b = native.AppendUint16(b, kind)
	b = native.AppendUint16(b, flags|unix.NLM_F_REQUEST)
	b = native.AppendUint32(b, c.sequence)
	b = native.AppendUint32(b, 0)
	_, err := c.file.Write(append(b, body...))
	return c.sequence, err
}

// receive returns a datagram that is valid until the next call. If there is none, it waits or returns EAGAIN.
func (c *conn) receive(wait bool) ([]byte, error) {
	if c.buffer == nil {
		c.buffer = make([]byte, datagramSize)
	}
	var n int
	var err error
	pollErr := c.raw.Read(func(fd uintptr) bool {
		n, err = unix.Read(int(fd), c.buffer)
		return !wait || !errors.Is(err, unix.EAGAIN)
	})
	if pollErr != nil {
		return nil, pollErr
	}
	return c.buffer[:max(n, 0)], err
}

// request passes each message of the answer to each. It reports whether a change may have made a dump skip something.
func (c *conn) request(kind, flags uint16, body []byte, each func(message)) (interrupted bool, err error) {
	sequence, err := c.send(kind, flags, body)
	if err != nil {
		return false, err
	}
	for {
		datagram, err := c.receive(true)
		if err != nil {
			return false, err
		}
		for m := range messages(datagram) {
			if m.sequence != sequence {
				continue
			}
			interrupted = interrupted || m.flags&unix.NLM_F_DUMP_INTR != 0
			if m.kind == unix.NLMSG_DONE || m.kind == unix.NLMSG_ERROR {
				return interrupted, outcome(m)
			}
			each(m)
		}
	}
}

func outcome(last message) error {
	if len(last.body) < 4 || int32(native.Uint32(last.body)) >= 0 {
		return nil
	}
	return unix.Errno(-int32(native.Uint32(last.body)))
}

// dump is a request for a list. A table, link or feature that does not exist gives an empty one.
func (c *conn) dump(kind uint16, body []byte, each func(message)) (interrupted bool, err error) {
	interrupted, err = c.request(kind, unix.NLM_F_DUMP, body, each)
	absent := errors.Is(err, unix.ENOENT) || errors.Is(err, unix.ENODEV) || errors.Is(err, unix.EOPNOTSUPP)
	if absent {
		return false, nil
	}
	return interrupted, err
}

// awaitChanges returns once the kernel has finished the change that it is making. It announces a lost link or address
// before it deletes their routes, and dumps do not wait for its lock; asking for one link does.
func (c *conn) awaitChanges() error {
	body := make([]byte, unix.SizeofIfInfomsg)
	native.PutUint32(body[4:], uint32(loopback))
	_, err := c.request(unix.RTM_GETLINK, unix.NLM_F_ACK, body, func(message) {})
	return err
}

// A batch is some notices in order, or the news that notices were lost.
type batch struct {
	notices []message
	overrun bool
	err     error
}

// relay passes on notices until the socket fails or ctx ends.
func (c *conn) relay(ctx context.Context, batches chan<- batch) {
	for {
		b := c.nextBatch()
		select {
		case batches <- b:
		case <-ctx.Done():
			return
		}
		if b.err != nil {
			return
		}
	}
}

func (c *conn) nextBatch() (b batch) {
	for len(b.notices) < batchSize {
		idle := len(b.notices) == 0 && !b.overrun
		datagram, err := c.receive(idle)
		switch {
		case errors.Is(err, unix.EAGAIN):
			return b
		case errors.Is(err, unix.ENOBUFS):
			b = batch{overrun: true}
		case err != nil:
			return batch{err: err}
		case !b.overrun: // what was queued before the gap would undo the dump that follows
			b.notices = slices.AppendSeq(b.notices, messages(slices.Clone(datagram)))
		}
	}
	return b
}
