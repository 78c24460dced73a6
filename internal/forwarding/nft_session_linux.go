package forwarding

import (
	"bytes"
	"cmp"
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

// An nftSession changes one nftables table, and hears of the changes that others make to it.
type nftSession struct {
	*guardTable
	conn    *nftables.Conn
	raw     *netlink.Conn // the same socket
	notices *netlink.Conn
}

// dialNFT connects in the caller's namespace. It calls changed from a goroutine of its own.
func dialNFT(plan *GuardPlan, changed func(*nftSession)) (s *nftSession, err error) {
	s = &nftSession{guardTable: newGuardTable(plan)}
	var ownPort uint32
	s.conn, err = nftables.New(nftables.AsLasting(), nftables.WithSockOptions(func(conn *netlink.Conn) (err error) {
		s.raw = conn
		ownPort, err = portOf(conn)
		return errors.Join(err, conn.SetWriteBuffer(nftBuffer), conn.SetReadBuffer(nftBuffer))
	}))
	if err != nil {
		return nil, err
	}
	s.notices, err = subscribeToOthers(ownPort)
	if err != nil {
		return nil, errors.Join(err, s.conn.CloseLasting())
	}
	go s.watch(changed)
	return s, nil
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

// watch reports once for each transaction, which ends with the notice of a new generation.
func (s *nftSession) watch(changed func(*nftSession)) {
	const endOfTransaction = unix.NFNL_SUBSYS_NFTABLES<<8 | unix.NFT_MSG_NEWGEN
	name := append([]byte(s.table.Name), 0)
	isChanged := false
	for {
		notices, err := s.notices.Receive()
		wasOverrun := errors.Is(err, unix.ENOBUFS)
		if err != nil && !wasOverrun {
			return
		}
		isChanged = isChanged || slices.ContainsFunc(notices, func(m netlink.Message) bool { return bytes.Contains(m.Data, name) })
		isOver := slices.ContainsFunc(notices, func(m netlink.Message) bool { return m.Header.Type == endOfTransaction })
		if isChanged && isOver || wasOverrun {
			isChanged = false
			changed(s)
		}
	}
}

func (s *nftSession) close() {
	_ = s.notices.Close() // which ends the watch
	_ = s.conn.CloseLasting()
}

func (s *nftSession) removeTable() error {
	s.conn.DelTable(s.table)
	return unlessGone(s.conn.Flush())
}

// createSets adds the table and its packet sets, where they are missing.
func (s *nftSession) createSets() error {
	s.conn.AddTable(s.table)
	err := s.conn.Flush()
	for _, set := range s.packetSets() {
		if err == nil {
			err = set.create(s.raw)
		}
	}
	return err
}

// replaceTable changes all rules and elements in one transaction.
func (s *nftSession) replaceTable(plan *GuardPlan, vnis map[uint32]*guardedVNI) error {
	err := s.createSets()
	if errors.Is(err, unix.EEXIST) { // with another type
		err = cmp.Or(s.removeTable(), s.createSets())
	}
	if err != nil {
		return err
	}

	var all nftChanges
	for number, v := range vnis {
		if v.isChecked {
			all.checked = append(all.checked, number)
		}
		for sg, sender := range v.senders {
			all.added = append(all.added, admission{number, sender, sg})
		}
	}
	return errors.Join(s.queueTable(s.conn, plan), s.apply(&all))
}

func (s *nftSession) apply(changes *nftChanges) error {
	return errors.Join(s.queueChanges(s.conn, changes), s.conn.Flush())
}
