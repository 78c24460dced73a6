//go:build !linux

package sockets

import (
	"errors"
	"net/netip"
)

var errNoPacketSockets = errors.New("packet sockets need Linux")

// A MembershipConn carries the IGMP or the MLD of one interface. Only Linux has one.
type MembershipConn struct{}

// ListenMembership always fails.
func ListenMembership(Instance, int, bool) (*MembershipConn, error) { return nil, errNoPacketSockets }

func (*MembershipConn) Read([]byte) (int, error)       { return 0, errNoPacketSockets }
func (*MembershipConn) Write([]byte, netip.Addr) error { return errNoPacketSockets }
func (*MembershipConn) Close() error                   { return errNoPacketSockets }
