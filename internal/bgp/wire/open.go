package wire

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"time"
)

// An Open is what one side says of itself in its OPEN message.
type Open struct {
	ASN             uint32
	RouterID        netip.Addr
	HoldTime        time.Duration
	Families        Families
	FourOctet       bool
	Refresh         bool
	ExtendedNextHop Families // IPv4 families that may have an IPv6 next hop (RFC 8950)

	Graceful    bool // RFC 4724
	Restarting  bool
	RestartTime time.Duration
	Retained    Families // listed in the capability
	Preserved   Families // of those, the ones with the Forwarding State bit
}

const (
	bgpVersion = 4

	parameterCapabilities = 2
	parameterExtended     = 255 // RFC 9072
)

// Encode returns the whole message. It needs no extended lengths: with every family, the capabilities take
// less than 255 bytes.
func (o *Open) Encode() []byte {
	parameters := appendTLV(nil, parameterCapabilities, o.encodeCapabilities())

	b := appendAS([]byte{bgpVersion}, o.ASN, false)
	b = binary.BigEndian.AppendUint16(b, uint16(o.HoldTime/time.Second))
	b = append(b, o.RouterID.AsSlice()...)
	b = append(b, byte(len(parameters)))
	return frame(MsgOpen, append(b, parameters...))
}

var errParameterLengths = Notify(CodeOpen, 0, nil, "the lengths of the optional parameters do not add up")

// ParseOpen reads a whole message. Its errors are notifications.
func ParseOpen(message []byte) (*Open, error) {
	b := message[headerSize:]
	if b[0] != bgpVersion {
		return nil, Notify(CodeOpen, SubBadVersion, []byte{0, bgpVersion}, fmt.Sprint("BGP version ", b[0]))
	}
	o := &Open{
		ASN: readAS(b[1:3]), HoldTime: time.Duration(binary.BigEndian.Uint16(b[3:])) * time.Second,
		RouterID: netip.AddrFrom4([4]byte(b[5:])),
	}

	size, parameters, width := int(b[9]), b[10:], 1
	extended := size > 0 && len(parameters) >= 3 && parameters[0] == parameterExtended
	if extended {
		size, parameters, width = int(binary.BigEndian.Uint16(parameters[1:])), parameters[3:], 2
	}
	if size != len(parameters) {
		return nil, errParameterLengths
	}
	if err := o.readParameters(parameters, width); err != nil {
		return nil, err
	}
	return o, nil
}

// readParameters reads optional parameters whose length fields have the given width.
func (o *Open) readParameters(b []byte, width int) error {
	multiprotocol := false
	for len(b) > 0 {
		parameter, rest, ok := cutTLV(b, width)
		if !ok {
			return errParameterLengths
		}
		if parameter.kind != parameterCapabilities {
			return Notify(CodeOpen, SubBadParameter, nil, fmt.Sprint("optional parameter ", parameter.kind))
		}
		for capability, rest, ok := cutTLV(parameter.value, 1); ok; capability, rest, ok = cutTLV(rest, 1) {
			multiprotocol = multiprotocol || capability.kind == capMultiprotocol
			o.readCapability(capability)
		}
		b = rest
	}
	if !multiprotocol {
		o.Families = o.Families.With(Unicast4)
	}
	return nil
}

// A tlv is an optional parameter or a capability.
type tlv struct {
	kind  byte
	value []byte
}

func appendTLV(b []byte, kind byte, value []byte) []byte {
	b = append(b, kind, byte(len(value)))
	return append(b, value...)
}

// cutTLV cuts a type byte, a length of the given width and a value from b.
func cutTLV(b []byte, width int) (first tlv, rest []byte, ok bool) {
	start := 1 + width
	if len(b) < start {
		return tlv{}, nil, false
	}
	size := int(b[1])
	if width == 2 {
		size = int(binary.BigEndian.Uint16(b[1:]))
	}
	end := start + size
	if end > len(b) {
		return tlv{}, nil, false
	}
	return tlv{kind: b[0], value: b[start:end:end]}, b[end:], true
}

// Check applies RFC 4271 section 6.2 and RFC 6286 to the peer's OPEN.
func (o *Open) Check(ours *Open, wantAS uint32) error {
	switch {
	case o.ASN != wantAS:
		return Notify(CodeOpen, SubBadPeerAS, nil, fmt.Sprintf("the peer is AS %d, but the config says %d", o.ASN, wantAS))
	case o.HoldTime > 0 && o.HoldTime < 3*time.Second:
		return Notify(CodeOpen, SubBadHoldTime, nil, fmt.Sprint("hold time ", o.HoldTime))
	case o.RouterID.IsUnspecified() || o.RouterID == ours.RouterID && o.ASN == ours.ASN:
		return Notify(CodeOpen, SubBadRouterID, nil, fmt.Sprintf("the peer's router id %v is zero or our own", o.RouterID))
	}
	return nil
}
