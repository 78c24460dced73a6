package igmp

import (
	"cmp"
	"encoding/binary"
	"math"
	"net/netip"
	"time"
)

// Marshal returns the whole IP packet, with a TTL of 1 and a Router Alert. All addresses must be of one family.
func Marshal(p Packet) []byte {
	d := datagram{source: p.Source, destination: p.Destination(), ttl: 1}
	if p.Source.Is4() {
		d.payload = marshalIGMP(p.Message)
	} else {
		d.payload = marshalMLD(p.Message)
	}
	return d.wrap()
}

func marshalIGMP(m Message) (b []byte) {
	start := func(kind, code byte, group netip.Addr) []byte {
		return append([]byte{kind, code, 0, 0}, cmp.Or(group, unspecified.v4).AsSlice()...)
	}
	switch m := m.(type) {
	case *Query:
		ticks := int64(m.MaxResponse / igmpTick)
		if m.Version == V3 {
			return appendV3Query(start(igmpQuery, byte(shortCode.encode(ticks)), m.Group), m)
		}
		b = start(igmpQuery, byte(min(ticks, math.MaxUint8)), m.Group)
	case *OldReport:
		if m.Version == V1 {
			return start(igmpV1Report, 0, m.Group)
		}
		b = start(igmpV2Report, 0, m.Group)
	case *Leave:
		b = start(igmpLeave, 0, m.Group)
	case *Report:
		b = marshalReport(igmpV3Report, m)
	case *Advertisement:
		b = marshalAdvertisement(igmpAdvertisement, m)
	case *Solicitation:
		b = []byte{igmpSolicitation, 0, 0, 0}
	}
	return b
}

func marshalMLD(m Message) (b []byte) {
	start := func(kind byte, code int64, group netip.Addr) []byte {
		return append([]byte{kind, 0, 0, 0, byte(code >> 8), byte(code), 0, 0}, cmp.Or(group, unspecified.v6).AsSlice()...)
	}
	switch m := m.(type) {
	case *Query:
		ticks := int64(m.MaxResponse / mldTick)
		if m.Version == V3 {
			return appendV3Query(start(mldQuery, longCode.encode(ticks), m.Group), m)
		}
		b = start(mldQuery, min(ticks, math.MaxUint16), m.Group)
	case *OldReport:
		b = start(mldV1Report, 0, m.Group)
	case *Leave:
		b = start(mldDone, 0, m.Group)
	case *Report:
		b = marshalReport(mldV2Report, m)
	case *Advertisement:
		b = marshalAdvertisement(mldAdvertisement, m)
	case *Solicitation:
		b = []byte{mldSolicitation, 0, 0, 0}
	}
	return b
}

func marshalAdvertisement(kind byte, a *Advertisement) []byte {
	b := []byte{kind, byte(a.Interval / time.Second), 0, 0}
	b = binary.BigEndian.AppendUint16(b, uint16(a.QueryInterval/time.Second))
	return binary.BigEndian.AppendUint16(b, a.Robustness)
}

func appendV3Query(b []byte, q *Query) []byte {
	flags := q.Robustness & robustnessMask
	if q.Suppress {
		flags |= suppressFlag
	}
	b = append(b, flags, byte(shortCode.encode(int64(q.Interval/time.Second))))
	b = binary.BigEndian.AppendUint16(b, uint16(len(q.Sources)))
	return appendAddresses(b, q.Sources...)
}

func marshalReport(kind byte, r *Report) []byte {
	b := binary.BigEndian.AppendUint16([]byte{kind, 0, 0, 0, 0, 0}, uint16(len(r.Records)))
	for _, record := range r.Records {
		b = append(b, byte(record.Type), 0)
		b = binary.BigEndian.AppendUint16(b, uint16(len(record.Sources)))
		b = appendAddresses(b, record.Group)
		b = appendAddresses(b, record.Sources...)
	}
	return b
}

func appendAddresses(b []byte, addrs ...netip.Addr) []byte {
	for _, addr := range addrs {
		b = append(b, addr.AsSlice()...)
	}
	return b
}
