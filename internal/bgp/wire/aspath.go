package wire

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
)

const (
	segmentSet            = 1
	segmentSequence       = 2
	segmentConfedSequence = 3
	segmentConfedSet      = 4

	asTrans = 23456
)

var errAS0 = errors.New("it holds AS 0") // RFC 7607 section 2

type segment struct {
	kind byte
	asns []uint32
}

type asPath []segment

// parseASPath reads an AS_PATH whose width the session has agreed on. It is never guessed.
func parseASPath(b []byte, fourOctet bool) (path asPath, err error) {
	width := 2
	if fourOctet {
		width = 4
	}
	for len(b) > 0 {
		if len(b) < 2 || b[1] == 0 || len(b) < 2+int(b[1])*width {
			return nil, errors.New("a segment is empty or overruns the attribute")
		}
		s := segment{kind: b[0]}
		if s.kind < segmentSet || s.kind > segmentConfedSet {
			return nil, fmt.Errorf("unknown segment type %d", s.kind)
		}
		size := 2 + int(b[1])*width
		for asn := range slices.Chunk(b[2:size], width) {
			s.asns = append(s.asns, readAS(asn))
		}
		if slices.Contains(s.asns, 0) {
			return nil, errAS0
		}
		path, b = append(path, s), b[size:]
	}
	return path, nil
}

func readAS(b []byte) uint32 {
	if len(b) == 2 {
		return uint32(binary.BigEndian.Uint16(b))
	}
	return binary.BigEndian.Uint32(b)
}

func appendAS(b []byte, asn uint32, fourOctet bool) []byte {
	if fourOctet {
		return binary.BigEndian.AppendUint32(b, asn)
	}
	if asn > math.MaxUint16 {
		asn = asTrans
	}
	return binary.BigEndian.AppendUint16(b, uint16(asn))
}

func (p asPath) encode(fourOctet bool) (b []byte) {
	for _, s := range p {
		b = append(b, s.kind, byte(len(s.asns)))
		for _, asn := range s.asns {
			b = appendAS(b, asn, fourOctet)
		}
	}
	return b
}

// length counts as route selection does: a set is one AS, and confederation segments are none.
func (p asPath) length() (n int) {
	for _, s := range p {
		switch s.kind {
		case segmentSet:
			n++
		case segmentSequence:
			n += len(s.asns)
		}
	}
	return n
}

func (p asPath) first() uint32 {
	if p = p.withoutConfederations(); len(p) == 0 || p[0].kind != segmentSequence {
		return 0
	}
	return p[0].asns[0]
}

func (p asPath) withoutConfederations() asPath {
	return slices.DeleteFunc(slices.Clone(p), segment.isConfederation)
}

func (p asPath) contains(match func(uint32) bool) bool {
	return slices.ContainsFunc(p, func(s segment) bool { return slices.ContainsFunc(s.asns, match) })
}

// merge restores the four-octet numbers that a two-octet speaker passed on in AS4_PATH (RFC 6793 section 4.2.3).
func (p asPath) merge(as4 asPath) asPath {
	as4 = as4.withoutConfederations()
	keep := p.length() - as4.length()
	if keep < 0 {
		return p
	}
	var merged asPath
	for _, s := range p {
		if keep == 0 && s.kind <= segmentSequence {
			break
		}
		if s.kind == segmentSequence {
			s.asns = s.asns[:min(keep, len(s.asns))]
		}
		merged, keep = append(merged, s), keep-asPath{s}.length()
	}
	return append(merged, as4...)
}
