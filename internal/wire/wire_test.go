package wire

import (
	"errors"
	"testing"
)

func TestChecksum(t *testing.T) {
	example := []byte{0x00, 0x01, 0xf2, 0x03, 0xf4, 0xf5, 0xf6, 0xf7} // RFC 1071 section 3
	for length, sum := range map[int]uint16{8: 0xddf2, 7: 0xdcfb, 0: 0} {
		if got := Checksum(example[:length]); got != ^sum {
			t.Errorf("%d bytes give %#x, want %#x", length, got, ^sum)
		}
	}
}

func TestReaderKeepsItsFirstError(t *testing.T) {
	r := Reader{Rest: []byte{1, 2, 3}}
	if got := r.Uint16(); got != 0x0102 || r.Err != nil {
		t.Fatalf("a whole field: %#x, %v", got, r.Err)
	}
	if got := r.Uint16(); got != 0 || r.Err == nil {
		t.Fatalf("half a field: %#x, %v", got, r.Err)
	}
	later := errors.New("later")
	r.Fail(later)
	if got := r.Uint8(); got != 0 || errors.Is(r.Err, later) {
		t.Errorf("after the error: %#x, %v", got, r.Err)
	}
}
