package igmp

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"time"
)

// ErrIgnored is returned for a packet that a router must ignore in silence, such as one of an unknown type.
var ErrIgnored = errors.New("not a message for an IGMP or MLD router")

var errShortMessage = errors.New("the message is cut short")

// Parse decodes a whole IPv4 or IPv6 packet, and keeps no part of b. With an error it still names the source, if it can.
func Parse(b []byte) (Packet, error) {
	d, err := unwrap(b)
	p := Packet{Source: d.source}
	if err != nil {
		return p, err
	}
	if len(d.payload) == 0 {
		return p, errShortMessage
	}

	var m Message
	if d.source.Is4() {
		m, err = parseIGMP(d.payload)
	} else {
		m, err = parseMLD(d.payload)
	}

	// A host reports from :: while it tests its first address (RFC 3810 section 5.2.13).
	_, isQuery := m.(*Query)
	isEarlyReport := d.source == netip.IPv6Unspecified() && !isQuery
	if isEarlyReport {
		return p, ErrIgnored
	}
	if err == nil {
		err = d.check()
	}
	_, isSolicitation := m.(*Solicitation)
	if err == nil && isSolicitation && d.destination != allRouters.in(d.source) {
		err = ErrIgnored // RFC 4286 section 4.4
	}
	if err == nil {
		p.Message = m
	}
	return p, err
}

func parseIGMP(b []byte) (Message, error) {
	switch {
	case b[0] == igmpSolicitation && len(b) >= solicitationLength:
		return &Solicitation{}, nil
	case b[0] == igmpTermination: // which is shorter than the others
		return nil, ErrIgnored
	case len(b) < oldIGMPLength:
		return nil, errShortMessage
	}
	group := addressOf(b[4:oldIGMPLength])
	switch b[0] {
	case igmpQuery:
		return parseIGMPQuery(group, int64(b[1]), b[oldIGMPLength:])
	case igmpV1Report:
		return parseOldReport(V1, group)
	case igmpV2Report:
		return parseOldReport(V2, group)
	case igmpLeave:
		return &Leave{group}, nil
	case igmpV3Report:
		return parseReport(b, 4)
	}
	return nil, ErrIgnored
}

// parseIGMPQuery tells the versions apart as RFC 3376 section 7.1 says.
func parseIGMPQuery(group netip.Addr, code int64, rest []byte) (Message, error) {
	switch {
	case len(rest) > 0:
		return parseQuery(group, time.Duration(shortCode.decode(code))*igmpTick, rest)
	case code == 0:
		return &Query{Version: V1}, nil
	}
	return parseQuery(group, time.Duration(code)*igmpTick, nil)
}

func parseMLD(b []byte) (Message, error) {
	kind := b[0]
	switch {
	case kind == mldV2Report:
		return parseReport(b, 16)
	case kind == mldSolicitation && len(b) >= solicitationLength:
		return &Solicitation{}, nil
	case kind != mldQuery && kind != mldV1Report && kind != mldDone:
		return nil, ErrIgnored
	case len(b) < oldMLDLength:
		return nil, errShortMessage
	}

	group, rest := addressOf(b[8:oldMLDLength]), b[oldMLDLength:]
	switch kind {
	case mldV1Report:
		return parseOldReport(V2, group)
	case mldDone:
		return &Leave{group}, nil
	}
	ticks := int64(binary.BigEndian.Uint16(b[4:]))
	if len(rest) > 0 {
		ticks = longCode.decode(ticks)
	}
	return parseQuery(group, time.Duration(ticks)*mldTick, rest)
}

// parseQuery is given what follows the group, which is nothing in V2.
func parseQuery(group netip.Addr, maxResponse time.Duration, rest []byte) (Message, error) {
	q := &Query{Version: V2, MaxResponse: maxResponse}
	switch {
	case group.IsMulticast():
		q.Group = group
	case !group.IsUnspecified():
		return nil, fmt.Errorf("the query is for %v, which is not a group", group)
	}
	if len(rest) == 0 {
		return q, nil
	}
	if len(rest) < 4 {
		return nil, ErrIgnored // of no version, RFC 3376 section 7.1
	}

	q.Version = V3
	q.Suppress = rest[0]&suppressFlag != 0
	q.Robustness = rest[0] & robustnessMask
	q.Interval = time.Duration(shortCode.decode(int64(rest[1]))) * time.Second

	size := group.BitLen() / 8
	end := 4 + size*int(binary.BigEndian.Uint16(rest[2:]))
	if end > len(rest) {
		return nil, errors.New("the query has fewer sources than it says")
	}
	q.Sources = addressesOf(rest[4:end], size)
	return q, nil
}

func parseOldReport(version Version, group netip.Addr) (Message, error) {
	if !group.IsMulticast() {
		return nil, fmt.Errorf("the report is for %v, which is not a group", group)
	}
	return &OldReport{version, group}, nil
}

// parseReport skips auxiliary data, and whatever follows the last record (RFC 3376 sections 4.2.10 and 4.2.11).
func parseReport(b []byte, addressSize int) (Message, error) {
	const headerLength, recordHeaderLength = 8, 4
	if len(b) < headerLength {
		return nil, errShortMessage
	}
	count := int(binary.BigEndian.Uint16(b[6:]))
	b = b[headerLength:]

	report := &Report{}
	firstSource := recordHeaderLength + addressSize
	for i := range count {
		if len(b) < firstSource {
			return nil, fmt.Errorf("the report has %d records, and says %d", i, count)
		}
		endOfSources := firstSource + addressSize*int(binary.BigEndian.Uint16(b[2:]))
		end := endOfSources + 4*int(b[1])
		if end > len(b) {
			return nil, fmt.Errorf("record %d of the report is cut short", i+1)
		}
		report.Records = append(report.Records, Record{
			Type:    RecordType(b[0]),
			Group:   addressOf(b[recordHeaderLength:firstSource]),
			Sources: addressesOf(b[firstSource:endOfSources], addressSize),
		})
		b = b[end:]
	}
	return report, nil
}

func addressesOf(b []byte, size int) (addrs []netip.Addr) {
	for ; len(b) > 0; b = b[size:] {
		addrs = append(addrs, addressOf(b[:size]))
	}
	return addrs
}
