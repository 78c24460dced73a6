// Package wire reads and writes the bytes of BGP: messages, capabilities, path attributes and routes. It holds the values
// that those stand for, and no connection, table or clock.
package wire

import (
	"bytes"
	"encoding/binary"
	"fmt"
)

// Port is the well-known TCP port.
const Port = 179

// MaxMessageSize is that of RFC 4271 section 4.
const MaxMessageSize = 4096

const headerSize = 19

// A MessageType is the last field of the header.
type MessageType uint8

// The types of message.
const (
	MsgOpen MessageType = 1 + iota
	MsgUpdate
	MsgNotification
	MsgKeepAlive
	MsgRouteRefresh
	MessageTypeEnd
)

var (
	marker       = bytes.Repeat([]byte{0xff}, 16)
	minimumSizes = [MessageTypeEnd]int{MsgOpen: 29, MsgUpdate: 23, MsgNotification: 21, MsgKeepAlive: 19, MsgRouteRefresh: 23}
)

// KeepAlive is the whole message.
var KeepAlive = frame(MsgKeepAlive, nil)

func (t MessageType) String() string {
	return [...]string{"", "open", "update", "notification", "keepalive", "route_refresh"}[t]
}

// frame puts the header before a message's body.
func frame(kind MessageType, body []byte) []byte {
	b := bytes.Clone(marker)
	b = binary.BigEndian.AppendUint16(b, uint16(headerSize+len(body)))
	b = append(b, byte(kind))
	return append(b, body...)
}

// SplitMessage cuts the first message from b. It returns none while that message is incomplete.
func SplitMessage(b []byte) (message []byte, err error) {
	if len(b) < headerSize {
		return nil, nil
	}
	size, kind := int(binary.BigEndian.Uint16(b[16:])), MessageType(b[18])
	paddedKeepAlive := kind == MsgKeepAlive && size != headerSize
	switch { // RFC 4271 section 6.1
	case !bytes.Equal(b[:16], marker):
		return nil, Notify(CodeHeader, SubNotSynchronized, nil, "the marker is not all ones")
	case kind == 0 || kind >= MessageTypeEnd:
		return nil, Notify(CodeHeader, SubBadType, b[18:19], fmt.Sprint("message type ", b[18]))
	case size < minimumSizes[kind] || size > MaxMessageSize || paddedKeepAlive:
		return nil, Notify(CodeHeader, SubBadLength, b[16:18], fmt.Sprintf("%s of %d bytes", kind, size))
	case size > len(b):
		return nil, nil
	}
	return b[:size], nil
}

// TypeOf returns the type of a whole message.
func TypeOf(message []byte) MessageType { return MessageType(message[18]) }

func encodeRouteRefresh(f Family) []byte { return frame(MsgRouteRefresh, f.appendPaddedCodes(nil)) }

// ParseRouteRefresh returns the family that the peer asks for, if it is a plain request for one we know.
func ParseRouteRefresh(message []byte) (Family, bool) {
	body := message[headerSize:] // SplitMessage has checked the length
	afi, subtype, safi := binary.BigEndian.Uint16(body), body[2], body[3]
	if subtype != 0 { // the start or end of the peer's own refresh, RFC 7313
		return 0, false
	}
	return findFamily(afi, safi)
}
