package wire

import (
	"bytes"
	"fmt"
	"strconv"
)

// Error codes (RFC 4271 section 4.5).
const (
	CodeHeader    = 1
	CodeOpen      = 2
	CodeUpdate    = 3
	CodeHoldTimer = 4
	CodeFSM       = 5
	CodeCease     = 6
	CodeRefresh   = 7 // RFC 7313
	CodeSendHold  = 8 // RFC 9687
)

// The subcodes that we send or act on, grouped by code.
const (
	SubNotSynchronized = 1
	SubBadLength       = 2
	SubBadType         = 3

	SubBadVersion    = 1
	SubBadPeerAS     = 2
	SubBadRouterID   = 3
	SubBadParameter  = 4
	SubBadHoldTime   = 6
	SubBadCapability = 7

	SubMalformedAttributes = 1
	SubOptionalAttribute   = 9
	SubInvalidNetwork      = 10

	SubInOpenSent    = 1 // RFC 6608
	SubInOpenConfirm = 2
	SubInEstablished = 3

	SubMaxPrefixes    = 1 // RFC 4486
	SubShutdown       = 2
	SubDeconfigured   = 3
	SubReset          = 4
	SubRejected       = 5
	SubReconfigured   = 6
	SubCollision      = 7
	SubOutOfResources = 8
	SubBFDDown        = 10 // RFC 9384
)

var errorNames = map[uint8]struct {
	name     string
	subcodes map[uint8]string
}{
	CodeHeader: {"message header error", map[uint8]string{
		1: "connection not synchronized", 2: "bad message length", 3: "bad message type",
	}},
	CodeOpen: {"OPEN message error", map[uint8]string{
		1: "unsupported version number", 2: "bad peer AS", 3: "bad BGP identifier", 4: "unsupported optional parameter",
		6: "unacceptable hold time", 7: "unsupported capability", 11: "role mismatch",
	}},
	CodeUpdate: {"UPDATE message error", map[uint8]string{
		1: "malformed attribute list", 2: "unrecognized well-known attribute", 3: "missing well-known attribute",
		4: "attribute flags error", 5: "attribute length error", 6: "invalid ORIGIN attribute",
		8: "invalid NEXT_HOP attribute", 9: "optional attribute error", 10: "invalid network field", 11: "malformed AS_PATH",
	}},
	CodeHoldTimer: {"hold timer expired", nil},
	CodeFSM: {"finite state machine error", map[uint8]string{
		1: "unexpected message in OpenSent", 2: "unexpected message in OpenConfirm", 3: "unexpected message in Established",
	}},
	CodeCease: {"cease", map[uint8]string{
		1: "maximum number of prefixes reached", 2: "administrative shutdown", 3: "peer deconfigured",
		4: "administrative reset", 5: "connection rejected", 6: "other configuration change",
		7: "connection collision resolution", 8: "out of resources", 9: "hard reset", 10: "BFD down",
	}},
	CodeRefresh:  {"ROUTE-REFRESH message error", map[uint8]string{1: "invalid message length"}},
	CodeSendHold: {"send hold timer expired", nil},
}

// A Notification is an error that ends a session with a NOTIFICATION message, and so withdraws its routes.
type Notification struct {
	Code, Subcode uint8
	data          []byte
	Detail        string
	Fix           string // what our operator can do about one that we send
	Received      bool
}

// Notify returns a notification for us to send.
func Notify(code, subcode uint8, data []byte, detail string) *Notification {
	return &Notification{Code: code, Subcode: subcode, data: bytes.Clone(data), Detail: detail}
}

// ParseNotification reads a whole message.
func ParseNotification(message []byte) *Notification {
	body := message[headerSize:] // SplitMessage has checked the length
	n := &Notification{Code: body[0], Subcode: body[1], Received: true}
	if n.IsCease(SubShutdown) || n.IsCease(SubReset) {
		n.Detail = shutdownText(body[2:])
	}
	return n
}

// shutdownText returns what the peer's operator wrote (RFC 9003), made safe to print.
func shutdownText(data []byte) string {
	if len(data) < 2 {
		return ""
	}
	size, text := int(data[0]), data[1:]
	if size > len(text) {
		return ""
	}
	return strconv.QuoteToASCII(string(text[:size]))
}

// IsCease reports whether it is a Cease for one reason (RFC 4486).
func (n *Notification) IsCease(subcode uint8) bool {
	return n.Code == CodeCease && n.Subcode == subcode
}

// Encode returns the whole message.
func (n *Notification) Encode() []byte {
	return frame(MsgNotification, append([]byte{n.Code, n.Subcode}, n.data...))
}

func (n *Notification) Error() string {
	direction := "sent"
	if n.Received {
		direction = "received"
	}
	return fmt.Sprintf("%s NOTIFICATION %d/%d: %s", direction, n.Code, n.Subcode, n.meaning())
}

func (n *Notification) meaning() string {
	if n.Detail != "" {
		return n.Detail
	}
	names, known := errorNames[n.Code]
	if !known {
		return "unknown error"
	}
	if subcode, known := names.subcodes[n.Subcode]; known {
		return names.name + ", " + subcode
	}
	return names.name
}
