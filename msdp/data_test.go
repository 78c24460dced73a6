package msdp

import (
	"bytes"
	"net/netip"
	"slices"
	"testing"
)

var (
	dataEntry   = Entry{Source: netip.MustParseAddr("10.1.0.10"), Group: netip.MustParseAddr("239.1.1.1")}
	dataMessage = []byte{1, 0, 23, 1, 10, 9, 9, 9, 0, 0, 0, 32, 239, 1, 1, 1, 10, 1, 0, 10, 'a', 'b', 'c'}
)

//rfc:3618 [8] The packet in an SA goes to the peers that get the SA, and to receivers until the source tree works
func TestDataBytes(t *testing.T) {
	rp := netip.MustParseAddr("10.9.9.9")
	b, err := AppendData(slices.Clone(keepAlive), rp, dataEntry, []byte("abc"))
	if err != nil || !bytes.Equal(b, slices.Concat(keepAlive, dataMessage)) {
		t.Errorf("%v, %v", b, err)
	}
	b, err = AppendData(nil, rp, dataEntry, make([]byte, MaxData+1))
	if err == nil || len(b) > 0 {
		t.Errorf("a packet that is too long gave %d bytes and %v", len(b), err)
	}
}

func TestDataBelongsToTheLastHostEntry(t *testing.T) {
	notAHost, noEntry := slices.Clone(dataMessage), slices.Clone(dataMessage)
	notAHost[11], noEntry[3] = 24, 0
	for i, c := range []struct{ message, want []byte }{
		{dataMessage, []byte("abc")}, {dataMessage[:20], nil}, {notAHost, nil}, {noEntry, nil},
	} {
		got := dataOf(c.message)
		if !bytes.Equal(got, c.want) {
			t.Errorf("message %d has the packet %q, want %q", i, got, c.want)
		}
	}
}

func FuzzData(f *testing.F) {
	f.Add(dataMessage)
	f.Fuzz(func(t *testing.T, b []byte) {
		var sa SourceActive
		if sa.UnmarshalBinary(b) == nil && dataOf(b) != nil && len(sa.Entries) == 0 {
			t.Errorf("%x has a packet, and no entry for it", b)
		}
	})
}
