package msdp

import (
	"bytes"
	"encoding/hex"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"
)

func unhex(s string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

var (
	ip        = netip.MustParseAddr
	oneSource = SourceActive{RP: ip("192.0.2.1"), Entries: []Entry{{Source: ip("10.0.0.1"), Group: ip("239.0.0.1")}}}
	oneWire   = unhex("01 0014 01 c0000201 000000 20 ef000001 0a000001")
)

//rfc:3618 [12.1, 12.2.1] The format of an SA; reserved bits and encapsulated data are stepped over
func TestSourceActive(t *testing.T) {
	if got, err := oneSource.AppendBinary(nil); err != nil || !bytes.Equal(got, oneWire) {
		t.Fatalf("encoded as %x, %v", got, err)
	}
	for name, wire := range map[string][]byte{
		"plain":             oneWire,
		"reserved bits":     unhex("01 0014 01 c0000201 ffffff 20 ef000001 0a000001"),
		"encapsulated data": unhex("01 0018 01 c0000201 000000 20 ef000001 0a000001 45000000"),
	} {
		var sa SourceActive
		if err := sa.UnmarshalBinary(wire); err != nil || !reflect.DeepEqual(sa, oneSource) {
			t.Errorf("%s: %+v, %v", name, sa, err)
		}
	}
	for size := range oneWire {
		cut := bytes.Clone(oneWire[:size])
		if size >= headerSize {
			cut[2] = byte(size)
		}
		if new(SourceActive).UnmarshalBinary(cut) == nil {
			t.Errorf("%x was accepted", cut)
		}
	}
}

//rfc:3618 [12.2.1] The source prefix length is 32
func TestPrefixLengthCostsOneEntry(t *testing.T) {
	var sa SourceActive
	err := sa.UnmarshalBinary(unhex("01 0020 02 c0000201 000000 18 ef000001 0a000000 000000 20 ef000001 0a000001"))
	if err != nil || !slices.Equal(sa.Entries, oneSource.Entries) || len(sa.NotHosts) != 1 {
		t.Errorf("%+v, %v", sa, err)
	}
}

//rfc:3618 [12.1, 12.2.1] The format of an SA; reserved bits and encapsulated data are stepped over
func TestLongListIsSplit(t *testing.T) {
	sa := SourceActive{RP: oneSource.RP, Entries: slices.Repeat(oneSource.Entries, 241)}
	b, _ := sa.AppendBinary(nil)
	var counts []byte
	for message, _ := split(b); message != nil; message, _ = split(b) {
		counts, b = append(counts, message[3]), b[len(message):]
	}
	if !bytes.Equal(counts, []byte{120, 120, 1}) {
		t.Errorf("entries per message: %v", counts)
	}
	sa.Entries[200].Group = ip("ff0e::1")
	if b, err := sa.AppendBinary(nil); err == nil || len(b) != 0 {
		t.Errorf("an IPv6 entry gave %d bytes and %v", len(b), err)
	}
}

func FuzzSourceActive(f *testing.F) {
	f.Add(oneWire)
	f.Fuzz(func(t *testing.T, b []byte) {
		var sa, again SourceActive
		if message, _ := split(b); sa.UnmarshalBinary(message) != nil {
			return
		}
		b, err := sa.AppendBinary(nil)
		var entries []Entry
		for message, _ := split(b); message != nil && err == nil; message, _ = split(b) {
			err, b = again.UnmarshalBinary(message), b[len(message):]
			entries = append(entries, again.Entries...)
		}
		if err != nil || !slices.Equal(entries, sa.Entries) || len(entries) > 0 && again.RP != sa.RP {
			t.Fatalf("%+v came back as %v, %v", sa, entries, err)
		}
	})
}
