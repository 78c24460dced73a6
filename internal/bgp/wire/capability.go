package wire

import (
	"encoding/binary"
	"slices"
	"time"
)

const (
	capMultiprotocol   = 1  // RFC 4760
	capRouteRefresh    = 2  // RFC 2918
	capExtendedNextHop = 5  // RFC 8950
	capGracefulRestart = 64 // RFC 4724
	capFourOctetAS     = 65 // RFC 6793

	nextHopEntrySize = 6 // AFI, a SAFI of two bytes, and the next hop's AFI

	restartHeaderSize = 2 // flags and time
	restartEntrySize  = 4 // AFI, SAFI and flags
	restartBit        = 0x8000
	restartTimeMask   = 0x0fff
	forwardingBit     = 0x80
)

func (o *Open) encodeCapabilities() (b []byte) {
	for f := range o.Families.All() {
		b = appendTLV(b, capMultiprotocol, f.appendPaddedCodes(nil))
	}
	if o.Refresh {
		b = appendTLV(b, capRouteRefresh, nil)
	}
	if o.FourOctet {
		b = appendTLV(b, capFourOctetAS, appendAS(nil, o.ASN, true))
	}
	if o.ExtendedNextHop != 0 {
		b = appendTLV(b, capExtendedNextHop, o.encodeExtendedNextHop())
	}
	if o.Graceful {
		b = appendTLV(b, capGracefulRestart, o.encodeGracefulRestart())
	}
	return b
}

func (o *Open) encodeExtendedNextHop() (b []byte) {
	for f := range o.ExtendedNextHop.All() {
		b = f.appendPaddedCodes(b)
		b = binary.BigEndian.AppendUint16(b, afiIPv6)
	}
	return b
}

func (o *Open) encodeGracefulRestart() []byte {
	header := uint16(min(o.RestartTime/time.Second, restartTimeMask))
	if o.Restarting {
		header |= restartBit
	}
	b := binary.BigEndian.AppendUint16(nil, header)

	for f := range o.Retained.All() {
		var flags byte
		if o.Preserved.Has(f) {
			flags = forwardingBit
		}
		b = append(f.appendCodes(b), flags)
	}
	return b
}

// readCapability ignores a capability that is unknown (RFC 5492 section 3) or has the wrong length.
func (o *Open) readCapability(c tlv) {
	switch c.kind {
	case capMultiprotocol:
		o.readMultiprotocol(c.value)
	case capRouteRefresh:
		o.Refresh = true
	case capFourOctetAS:
		if len(c.value) == 4 {
			o.ASN, o.FourOctet = readAS(c.value), true
		}
	case capExtendedNextHop:
		o.readExtendedNextHop(c.value)
	case capGracefulRestart:
		o.readGracefulRestart(c.value)
	}
}

func (o *Open) readMultiprotocol(b []byte) {
	if len(b) != 4 {
		return
	}
	if f, known := findFamily(binary.BigEndian.Uint16(b), b[3]); known {
		o.Families = o.Families.With(f)
	}
}

func (o *Open) readExtendedNextHop(b []byte) {
	if len(b)%nextHopEntrySize != 0 {
		return
	}
	for entry := range slices.Chunk(b, nextHopEntrySize) {
		f, known := findFamily(binary.BigEndian.Uint16(entry), entry[3])
		safiFitsByte := entry[2] == 0
		hopIsIPv6 := binary.BigEndian.Uint16(entry[4:]) == afiIPv6
		if known && safiFitsByte && hopIsIPv6 {
			o.ExtendedNextHop = o.ExtendedNextHop.With(f)
		}
	}
}

func (o *Open) readGracefulRestart(b []byte) {
	if len(b)%restartEntrySize != restartHeaderSize {
		return
	}
	header := binary.BigEndian.Uint16(b)
	o.Graceful = true
	o.Restarting = header&restartBit != 0
	o.RestartTime = time.Duration(header&restartTimeMask) * time.Second

	o.Retained, o.Preserved = 0, 0 // only the last instance counts, RFC 4724 section 3
	for entry := range slices.Chunk(b[restartHeaderSize:], restartEntrySize) {
		f, known := findFamily(binary.BigEndian.Uint16(entry), entry[2])
		if !known {
			continue
		}
		o.Retained = o.Retained.With(f)
		if entry[3]&forwardingBit != 0 {
			o.Preserved = o.Preserved.With(f)
		}
	}
}
