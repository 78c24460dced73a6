package wire

import (
	"bytes"
	"testing"
)

const (
	hexBFD4 = "01 01020304 0104 c0000209"
	hexBFD6 = "01 01020304 0110 20010db8000000000000000000000009"
)

var (
	session4 = MultipointBFD{Source: ip("192.0.2.9"), Discriminator: 0x01020304}
	session6 = MultipointBFD{Source: ip("2001:db8::9"), Discriminator: 0x01020304}
)

//rfc:9026 [3.1.6] The format of the BFD Discriminator attribute
func TestBFDDiscriminatorBytes(t *testing.T) {
	plain := Local{}.Attrs()
	for session, want := range map[MultipointBFD]string{session4: "c0260b" + hexBFD4, session6: "c02617" + hexBFD6, {}: ""} {
		attrs := Local{BFD: session}.Attrs()
		got := attrs.encode(nil, Audience{})
		if !bytes.Equal(got, append(plain.encode(nil, Audience{}), unhex(want)...)) || attrs.MultipointBFD() != session {
			t.Errorf("%v is sent as %x", session, got)
		}
		if attrs.Equal(plain) == session.IsSet() {
			t.Errorf("with %v, the route counts as unchanged: %v", session, session.IsSet())
		}
	}
}

var bfdAttributes = map[string]struct {
	value       string
	want        MultipointBFD
	isMalformed bool
}{
	"IPv4":                 {value: hexBFD4, want: session4},
	"IPv6":                 {value: hexBFD6, want: session6},
	"unknown TLVs":         {value: "01 01020304 fa00 0104c0000209 fb02ffff", want: session4},
	"another mode":         {value: "02 01020304 fa04 c0000209"},
	"empty":                {isMalformed: true},
	"ten bytes":            {value: "02 01020304 fa03 c00002", isMalformed: true},
	"no source":            {value: "01 01020304 fa04 c0000209", isMalformed: true},
	"a source of 5 bytes":  {value: "01 01020304 0105 c000020900", isMalformed: true},
	"a source that is cut": {value: "01 01020304 0110 c0000209", isMalformed: true},
	"half a TLV":           {value: hexBFD4 + "fa", isMalformed: true},
}

//rfc:9026 [3.1.6] The attribute is transitive, and a malformed one is discarded alone
func TestBFDDiscriminatorIsReflectedUnlessMalformed(t *testing.T) {
	reflect := func(attr string) (*attrParser, []byte) {
		p := parseAttrs(unhex(hexUsual+attr), address(9), Sender{RouterID: address(9), FourOctet: true})
		return p, p.result(nil).encode(nil, Audience{ClusterID: address(1), FourOctet: true})
	}
	_, without := reflect("")
	for name, tt := range bfdAttributes {
		p, sent := reflect(hexAttribute(optionalTransitive, 38, tt.value))
		got := p.result(nil).MultipointBFD()
		if got != tt.want || p.withdraw != nil || (p.discarded != nil) != tt.isMalformed {
			t.Errorf("%s: got %v; discarded for %v, withdrawn for %v", name, got, p.discarded, p.withdraw)
		}

		want := bytes.Clone(without)
		if !tt.isMalformed {
			want = append(want, 0xc0, 38, byte(len(unhex(tt.value))))
			want = append(want, unhex(tt.value)...)
		}
		if !bytes.Equal(sent, want) {
			t.Errorf("%s: reflected %x, want %x", name, sent, want)
		}
	}
}

func FuzzBFDDiscriminator(f *testing.F) {
	for _, tt := range bfdAttributes {
		f.Add(unhex(tt.value))
	}
	f.Fuzz(func(t *testing.T, value []byte) {
		session, err := parseBFD(value)
		if !session.IsSet() {
			return
		}
		back := Local{BFD: session}.Attrs().MultipointBFD()
		if err != nil || back != session {
			t.Fatalf("%x gives %v and %v, which comes back as %v", value, session, err, back)
		}
	})
}
