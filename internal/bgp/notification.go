package bgp

import (
	"bytes"
	"fmt"
	"strconv"
)

// Error codes (RFC 4271 section 4.5).
const (
	codeHeader    = 1
	codeOpen      = 2
	codeUpdate    = 3
	codeHoldTimer = 4
	codeFSM       = 5
	codeCease     = 6
	codeRefresh   = 7 // RFC 7313
	codeSendHold  = 8 // RFC 9687
)

// The subcodes that we send or act on, grouped by code.
const (
	subNotSynchronized = 1
	subBadLength       = 2
	subBadType         = 3

	subBadVersion    = 1
	subBadPeerAS     = 2
	subBadRouterID   = 3
	subBadParameter  = 4
	subBadHoldTime   = 6
	subBadCapability = 7

	subMalformedAttributes = 1
	subOptionalAttribute   = 9
	subInvalidNetwork      = 10

	subInOpenSent    = 1 // RFC 6608
	subInOpenConfirm = 2
	subInEstablished = 3

	subMaxPrefixes    = 1 // RFC 4486
	subShutdown       = 2
	subDeconfigured   = 3
	subReset          = 4
	subRejected       = 5
	subReconfigured   = 6
	subCollision      = 7
	subOutOfResources = 8
	subBFDDown        = 10 // RFC 9384
)

var errorNames = map[uint8]struct {
	name     string
	subcodes map[uint8]string
}{
	codeHeader: {"message header error", map[uint8]string{
		1: "connection not synchronized", 2: "bad message length", 3: "bad message type",
	}},
	codeOpen: {"OPEN message error", map[uint8]string{
		1: "unsupported version number", 2: "bad peer AS", 3: "bad BGP identifier", 4: "unsupported optional parameter",
		6: "unacceptable hold time", 7: "unsupported capability", 11: "role mismatch",
	}},
	codeUpdate: {"UPDATE message error", map[uint8]string{
		1: "malformed attribute list", 2: "unrecognized well-known attribute", 3: "missing well-known attribute",
		4: "attribute flags error", 5: "attribute length error", 6: "invalid ORIGIN attribute",
		8: "invalid NEXT_HOP attribute", 9: "optional attribute error", 10: "invalid network field", 11: "malformed AS_PATH",
	}},
	codeHoldTimer: {"hold timer expired", nil},
	codeFSM: {"finite state machine error", map[uint8]string{
		1: "unexpected message in OpenSent", 2: "unexpected message in OpenConfirm", 3: "unexpected message in Established",
	}},
	codeCease: {"cease", map[uint8]string{
		1: "maximum number of prefixes reached", 2: "administrative shutdown", 3: "peer deconfigured",
		4: "administrative reset", 5: "connection rejected", 6: "other configuration change",
		7: "connection collision resolution", 8: "out of resources", 9: "hard reset", 10: "BFD down",
	}},
	codeRefresh:  {"ROUTE-REFRESH message error", map[uint8]string{1: "invalid message length"}},
	codeSendHold: {"send hold timer expired", nil},
}

// A notification is an error that ends a session with a NOTIFICATION message, and so withdraws its routes.
type notification struct {
	code, subcode uint8
	data          []byte
	detail        string
	received      bool
}

func fail(code, subcode uint8, data []byte, detail string) *notification {
	return &notification{code: code, subcode: subcode, data: bytes.Clone(data), detail: detail}
}

var (
	errHoldTimer    = fail(codeHoldTimer, 0, nil, "the peer sent nothing for a hold time")
	errStalled      = fail(codeSendHold, 0, nil, "the peer stopped reading")
	errShutdown     = fail(codeCease, subShutdown, nil, "the gateway is stopping")
	errPeerShutdown = fail(codeCease, subShutdown, nil, "the peer is shut down in the config")
	errDeconfigured = fail(codeCease, subDeconfigured, nil, "the peer was removed from the config")
	errReset        = fail(codeCease, subReset, nil, "reset by the operator")
	errReconfigured = fail(codeCease, subReconfigured, nil, "the peer's settings changed")
	errCollision    = fail(codeCease, subCollision, nil, "the other connection to this peer is kept")
)

func parseNotification(message []byte) *notification {
	body := message[headerSize:] // splitMessage has checked the length
	n := &notification{code: body[0], subcode: body[1], received: true}
	if n.isCease(subShutdown) || n.isCease(subReset) {
		n.detail = shutdownText(body[2:])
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

func (n *notification) isCease(subcode uint8) bool {
	return n.code == codeCease && n.subcode == subcode
}

func (n *notification) encode() []byte {
	return frame(msgNotification, append([]byte{n.code, n.subcode}, n.data...))
}

func (n *notification) Error() string {
	direction := "sent"
	if n.received {
		direction = "received"
	}
	return fmt.Sprintf("%s NOTIFICATION %d/%d: %s", direction, n.code, n.subcode, n.meaning())
}

func (n *notification) meaning() string {
	if n.detail != "" {
		return n.detail
	}
	names, known := errorNames[n.code]
	if !known {
		return "unknown error"
	}
	if subcode, known := names.subcodes[n.subcode]; known {
		return names.name + ", " + subcode
	}
	return names.name
}
