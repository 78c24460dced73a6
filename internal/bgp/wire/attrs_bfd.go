package wire

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
)

// The BFD Discriminator attribute (RFC 9026 section 3.1.6).
const (
	bfdModeMultipoint = 1
	bfdSourceTLV      = 1
	bfdHeaderSize     = 5
	shortestBFD       = 11
)

// A MultipointBFD names the session that the root of a tunnel sends through it.
type MultipointBFD struct {
	Source        netip.Addr
	Discriminator uint32
}

// IsSet is false for the zero value, which stands for none.
func (m MultipointBFD) IsSet() bool { return m.Source.IsValid() }

func (m MultipointBFD) attribute() attribute {
	value := binary.BigEndian.AppendUint32([]byte{bfdModeMultipoint}, m.Discriminator)
	value = append(value, bfdSourceTLV, byte(m.Source.BitLen()/8))
	return attribute{optionalTransitive, attrBFD, append(value, m.Source.AsSlice()...)}
}

// MultipointBFD returns the session that a route announces, if any.
func (a *Attrs) MultipointBFD() MultipointBFD {
	session, _ := parseBFD(a.others().value(attrBFD)) // one that is malformed was discarded
	return session
}

// parseBFD returns none for another mode.
func parseBFD(value []byte) (MultipointBFD, error) {
	if len(value) < shortestBFD {
		return MultipointBFD{}, errors.New("it is too short")
	}
	session := MultipointBFD{Discriminator: binary.BigEndian.Uint32(value[1:])}
	for rest := value[bfdHeaderSize:]; len(rest) > 0; rest = rest[2+int(rest[1]):] {
		if len(rest) < 2 || len(rest) < 2+int(rest[1]) {
			return MultipointBFD{}, errors.New("a TLV is cut short")
		}
		if rest[0] != bfdSourceTLV {
			continue
		}
		source, isAddress := netip.AddrFromSlice(rest[2 : 2+int(rest[1])])
		if !isAddress {
			return MultipointBFD{}, fmt.Errorf("its source address has %d bytes", rest[1])
		}
		session.Source = source
	}

	switch {
	case value[0] != bfdModeMultipoint:
		return MultipointBFD{}, nil
	case !session.IsSet():
		return MultipointBFD{}, errors.New("it has no source address")
	}
	return session, nil
}
