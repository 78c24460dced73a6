package kernel

import (
	"bytes"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/google/nftables"
	"github.com/mdlayher/netlink"
	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"sagw/internal/host/sockets"
)

// nftBuffer lets the socket take a whole table, which goes in one datagram. It is a limit, and takes no memory.
const nftBuffer = 512 << 20

// NFTables is a connection to the firewall of one namespace. Most of its calls are those of nftables.Conn, which queues
// changes until Flush makes them in one transaction.
type NFTables interface {
	ListTablesOfFamily(nftables.TableFamily) ([]*nftables.Table, error)
	GetSetElements(*nftables.Set) ([]nftables.SetElement, error)

	AddTable(*nftables.Table) *nftables.Table
	FlushTable(*nftables.Table)
	DelTable(*nftables.Table)
	AddChain(*nftables.Chain) *nftables.Chain
	AddRule(*nftables.Rule) *nftables.Rule
	AddSet(*nftables.Set, []nftables.SetElement) error
	FlushSet(*nftables.Set)
	SetAddElements(*nftables.Set, []nftables.SetElement) error
	SetDeleteElements(*nftables.Set, []nftables.SetElement) error
	Flush() error

	// CreateSet makes a set at once, with user data that the library cannot write. One that is there with another key is EEXIST.
	CreateSet(set *nftables.Set, keyType, keySize uint32, userData []byte) error
	// Watch calls changed, from a goroutine of its own, after each transaction of others on a table.
	Watch(table string, changed func()) error
	Close()
}

type nftConn struct {
	*nftables.Conn
	raw      *netlink.Conn // the same socket
	notices  *netlink.Conn // nil until Watch
	instance sockets.Instance
}

func (Linux) DialNFTables(instance sockets.Instance) (NFTables, error) {
	c := &nftConn{instance: instance}
	err := instance.Do(func() (err error) {
		c.Conn, err = nftables.New(nftables.AsLasting(), nftables.WithSockOptions(func(conn *netlink.Conn) error {
			c.raw = conn
			return errors.Join(conn.SetWriteBuffer(nftBuffer), conn.SetReadBuffer(nftBuffer))
		}))
		return err
	})
	if err != nil {
		return nil, err
	}
	return c, nil
}

func (c *nftConn) Close() {
	if c.notices != nil {
		_ = c.notices.Close() // which ends the watch
	}
	_ = c.CloseLasting()
}

func (c *nftConn) CreateSet(set *nftables.Set, keyType, keySize uint32, userData []byte) error {
	attrs := netlink.NewAttributeEncoder()
	attrs.ByteOrder = binary.BigEndian
	attrs.String(unix.NFTA_SET_TABLE, set.Table.Name)
	attrs.String(unix.NFTA_SET_NAME, set.Name)
	attrs.Uint32(unix.NFTA_SET_ID, 1)
	attrs.Uint32(unix.NFTA_SET_KEY_TYPE, keyType)
	attrs.Uint32(unix.NFTA_SET_KEY_LEN, keySize)
	attrs.Bytes(unix.NFTA_SET_USERDATA, userData)
	body, err := attrs.Encode()
	if err != nil {
		return err
	}

	message := func(kind netlink.HeaderType, flags netlink.HeaderFlags, body []byte) netlink.Message {
		header := []byte{byte(set.Table.Family), unix.NFNETLINK_V0, 0, unix.NFNL_SUBSYS_NFTABLES}
		return netlink.Message{Header: netlink.Header{Type: kind, Flags: netlink.Request | flags}, Data: slices.Concat(header, body)}
	}
	_, err = c.raw.SendMessages([]netlink.Message{
		message(unix.NFNL_MSG_BATCH_BEGIN, 0, nil),
		message(unix.NFNL_SUBSYS_NFTABLES<<8|unix.NFT_MSG_NEWSET, netlink.Create|netlink.Acknowledge, body),
		message(unix.NFNL_MSG_BATCH_END, 0, nil),
	})
	if err == nil {
		_, err = c.raw.Receive()
	}
	return err
}

func (c *nftConn) Watch(table string, changed func()) error {
	ownPort, err := portOf(c.raw)
	if err != nil {
		return err
	}
	err = c.instance.Do(func() (err error) {
		c.notices, err = subscribeToOthers(ownPort)
		return err
	})
	if err == nil {
		go watchTable(c.notices, table, changed)
	}
	return err
}

func portOf(conn *netlink.Conn) (port uint32, err error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return 0, err
	}
	err = sockets.Control(raw, func(fd int) error {
		name, err := unix.Getsockname(fd)
		if address, ok := name.(*unix.SockaddrNetlink); ok {
			port = address.Pid
		}
		return err
	})
	return port, err
}

// subscribeToOthers leaves out the notices of our own changes, of which a large table would overrun the socket.
func subscribeToOthers(ownPort uint32) (*netlink.Conn, error) {
	const portOffset, whole = 12, 1<<32 - 1
	asLoaded := binary.BigEndian.Uint32(binary.NativeEndian.AppendUint32(nil, ownPort))
	filter, err := bpf.Assemble([]bpf.Instruction{
		bpf.LoadAbsolute{Off: portOffset, Size: 4},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: asLoaded, SkipFalse: 1},
		bpf.RetConstant{},
		bpf.RetConstant{Val: whole},
	})
	if err != nil {
		return nil, err
	}
	conn, err := netlink.Dial(unix.NETLINK_NETFILTER, nil)
	if err != nil {
		return nil, err
	}
	err = errors.Join(conn.SetBPF(filter), conn.JoinGroup(unix.NFNLGRP_NFTABLES))
	if err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return conn, nil
}

// watchTable reports once for each transaction, which ends with the notice of a new generation.
func watchTable(conn *netlink.Conn, table string, changed func()) {
	const endOfTransaction = unix.NFNL_SUBSYS_NFTABLES<<8 | unix.NFT_MSG_NEWGEN
	name := append([]byte(table), 0)
	isChanged := false
	for {
		notices, err := conn.Receive()
		wasOverrun := errors.Is(err, unix.ENOBUFS)
		if err != nil && !wasOverrun {
			return
		}
		isChanged = isChanged || slices.ContainsFunc(notices, func(m netlink.Message) bool { return bytes.Contains(m.Data, name) })
		isOver := slices.ContainsFunc(notices, func(m netlink.Message) bool { return m.Header.Type == endOfTransaction })
		if isChanged && isOver || wasOverrun {
			isChanged = false
			changed()
		}
	}
}
