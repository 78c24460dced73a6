package wire

import (
	"bytes"
	"fmt"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"sagw/mvpnsa"
	"sagw/rpec"
)

//rfc:6514 [10] SAFI 129 has no label
//rfc:6515 [2] A PE address's family follows from its length, not from the AFI
//rfc:4271 [4.1 to 4.5] The message formats
//rfc:4271 [5.1.2, 5.1.5] eBGP adds our AS and leaves out LOCAL_PREF
//rfc:7606 [5.1] The MP attribute is sent first, and accepted anywhere
//rfc:4364 RDs and VPN-IPv4 routes
//rfc:4760 Multiprotocol routes and their capability
//rfc:6793 Four-octet AS numbers and AS4_PATH
func TestUpdateBytes(t *testing.T) {
	rp, _ := rpec.RPAddress(ip("10.9.9.9"))
	attrs := Local{NextHop: address(1), Communities: append(targets("65000:1"), rp)}.Attrs()
	const reach, communities = "900e001d 000105 04c0000201 00" + hexRoute + hexOrigin, "c01010 0002fde800000001 01200a0909090000"
	prefix := func(f Family, text string) NLRI {
		return NLRI{Family: f, NLRI: mvpnsa.NLRI{RD: sourceActive.RD}, Prefix: netip.MustParsePrefix(text)}
	}
	internal, usual := Audience{FourOctet: true}, hexOrigin+hexASPath+hexLocalPref+communities
	for name, tt := range map[string]struct {
		route NLRI
		attrs *Attrs
		to    Audience
		want  string
	}{
		"iBGP":       {sourceActive, attrs, internal, reach + hexASPath + hexLocalPref + communities},
		"eBGP":       {sourceActive, attrs, Audience{LocalAS: 65001, External: true, FourOctet: true}, reach + "400206 02010000fde9" + communities},
		"two-octet":  {sourceActive, attrs, Audience{LocalAS: 4200000000, External: true}, reach + "400204 02015ba0" + communities + "c01106 0201fa56ea00"},
		"withdrawal": {sourceActive, nil, internal, "900f0017 000105" + hexRoute},
		"IPv6 route with an IPv4 next hop": {
			MVPN(mvpnsa.NLRI{Type: mvpnsa.SourceActive, Source: ip("fd00::1"), Group: ip("ff0e::1")}), attrs, internal,
			"900e0035 000205 04c0000201 00 052a 0000000000000000 80fd000000000000000000000000000001 80ff0e0000000000000000000000000001" + usual,
		},
		"VPN-IPv4":            {prefix(VPN4, "10.1.0.0/16"), attrs, internal, "900e001f 000180 0c0000000000000000c0000201 00 68 000031 0000fde800000001 0a01" + usual},
		"VPN-IPv4 withdrawal": {prefix(VPN4, "10.1.0.0/16"), nil, internal, "900f0011 000180 68 800000 0000fde800000001 0a01"},
		"SAFI 129":            {prefix(VPNMulticast4, "10.1.0.0/16"), attrs, internal, "900e001c 000181 0c0000000000000000c0000201 00 50 0000fde800000001 0a01" + usual},
	} {
		var w UpdateWriter
		b, _ := tt.route.AppendCanonical(nil)
		w.Begin(tt.route.Family, tt.attrs, tt.to)
		w.Add(AppendAsSent(nil, tt.route.Family, string(b[:1]), b[1:], ImplicitNull))
		if w.End(); !bytes.Equal(w.buf, updateOf(tt.want)) {
			t.Errorf("%s:\n got %x\nwant %x", name, w.buf, updateOf(tt.want))
		}
		var u Update
		var back NLRI
		if err := u.Parse(w.buf, AllFamilies); err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		route := append(u.Reached, u.Withdrawn...)[0]
		if err := back.DecodeCanonical(route.Family, route.Bytes); err != nil || back != tt.route {
			t.Errorf("%s reads back as %+v, %v", name, back, err)
		}
	}
}

func fullOpen() *Open {
	o := defaultOpen()
	o.ASN, o.ExtendedNextHop, o.Graceful, o.Restarting, o.RestartTime = 4200000000, 1<<VPN4, true, true, 2*time.Minute
	o.Retained, o.Preserved = MVPNFamilies, 1<<MVPN4
	return o
}

//rfc:8950 The Extended Next Hop capability
//rfc:9072 Long optional parameters in an OPEN
func TestOpen(t *testing.T) {
	if back, err := ParseOpen(fullOpen().Encode()); err != nil || *back != *fullOpen() {
		t.Errorf("read back as %+v, %v", back, err)
	}
	const fixed, capabilities = "04 fde8 005a c0000209", "010400010005 4104 0000fde8"
	for name, body := range map[string]string{
		"RFC 9072":                     fixed + "ff ff000f 02000c" + capabilities,
		"after a malformed capability": fixed + "14 0212 4001ff 4901ff" + capabilities,
	} {
		if o, err := ParseOpen(frame(MsgOpen, unhex(body))); err != nil || o.Families != 1<<MVPN4 || !o.FourOctet || o.Graceful {
			t.Errorf("%s: %+v, %v", name, o, err)
		}
	}
}

// longOpen has a Graceful Restart capability of 254 bytes, the longest there can be, in the form of RFC 9072.
func longOpen() []byte {
	restart := "40fe 0078" + strings.Repeat("0019 46 80", 62) + "0001 05 80"
	return frame(MsgOpen, unhex("04 fde8 005a c0000209 ff ff010f 02010c"+restart+"010400010005 4104 0000fde8"))
}

//rfc:4724 [3] The capability
//rfc:9072 Long optional parameters in an OPEN
func TestLongestCapability(t *testing.T) {
	o, err := ParseOpen(longOpen())
	want := Open{
		ASN: 65000, RouterID: address(9), HoldTime: 90 * time.Second, Families: 1 << MVPN4, FourOctet: true,
		Graceful: true, RestartTime: 2 * time.Minute, Retained: 1 << MVPN4, Preserved: 1 << MVPN4,
	}
	if err != nil || *o != want {
		t.Errorf("read as %+v, %v", o, err)
	}
}

//rfc:5492 An unknown capability is ignored
func TestCapabilitiesOfEveryLength(t *testing.T) {
	for code := range 256 {
		for size := range 256 {
			capabilities := fmt.Sprintf("%02x%02x%s 010400010005", code, size, strings.Repeat("ff", size))
			parameters := fmt.Sprintf("ff ff%04x 02%04x%s", size+11, size+8, capabilities)
			o, err := ParseOpen(frame(MsgOpen, unhex("04 fde8 005a c0000209"+parameters)))
			if err != nil || o.Families != 1<<MVPN4 {
				t.Fatalf("after capability %d of %d bytes: %+v, %v", code, size, o, err)
			}
		}
	}
}

//rfc:4271 [4.1 to 4.5] The message formats
//rfc:4724 [3] The capability
//rfc:4760 Multiprotocol routes and their capability
//rfc:8950 The Extended Next Hop capability
func TestOwnMessageBytes(t *testing.T) {
	o := fullOpen()
	o.Families = MVPNFamilies
	const capabilities = "010400010005 010400020005 0200 4104fa56ea00 0506000100800002 400a 8078 00010580 00020500"
	for name, tt := range map[string]struct{ got, want []byte }{
		"OPEN":          {o.Encode(), frame(MsgOpen, unhex("04 5ba0 005a c0000209 2a 0228"+capabilities))},
		"KEEPALIVE":     {KeepAlive, frame(MsgKeepAlive, nil)},
		"NOTIFICATION":  {Notify(2, 1, []byte{0, 4}, "").Encode(), frame(MsgNotification, unhex("02 01 0004"))},
		"ROUTE-REFRESH": {encodeRouteRefresh(VPN6), frame(MsgRouteRefresh, unhex("0002 00 80"))},
	} {
		if !bytes.Equal(tt.got, tt.want) {
			t.Errorf("%s:\n got %x\nwant %x", name, tt.got, tt.want)
		}
	}
}

//rfc:9003 A peer's shutdown message is shown
func TestNotificationText(t *testing.T) {
	for body, want := range map[string]string{
		"0604":           "6/4: cease, administrative reset",
		"0602 03 62790a": `6/2: "by\n"`,
		"0602 04 627965": "6/2: cease, administrative shutdown",
		"0400":           "4/0: hold timer expired",
		"03ff":           "3/255: UPDATE message error",
		"ffff 00":        "255/255: unknown error",
	} {
		if got := ParseNotification(frame(MsgNotification, unhex(body))).Error(); got != "received NOTIFICATION "+want {
			t.Errorf("%s reads %q", body, got)
		}
	}
}

var validMessages = [][]byte{
	longOpen(),
	fullOpen().Encode(), KeepAlive, Notify(CodeCease, SubShutdown, nil, "").Encode(), encodeRouteRefresh(MVPN4), updateOf(hexReach, hexUsual), updateOf(hexUnreach),
	updateOf("800e1f 000180 0c0000000000000000c0000201 00 68 000030 0000fde800000001 0a01", hexUsual, "c00708 0000fde8c0000209 800904 c0000208"),
	updateOf("800e1c 000181 0c0000000000000000c0000201 00 50 0000fde800000001 0a01", hexUsual, "c01609 00060003e9c0000201"),
	updateOf("800e16 000184 04c0000209 00 60 0000fde8 0002fde800000001", hexOrigin, "400206 02010000fde9", "c01106 0201fa56ea00"),
	frame(MsgUpdate, unhex("0002 080a 000e"+hexOrigin+hexASPath+"400304c0000209 100a01")),
}

// readAll takes a message through every decoder, and checks that what it accepts survives being encoded again.
func readAll(t *testing.T, message []byte, fourOctet bool) (accepted bool) {
	switch TypeOf(message) {
	case MsgOpen:
		return readOpen(t, message)
	case MsgUpdate:
		return readUpdate(t, message, fourOctet)
	case MsgNotification:
		return ParseNotification(message).Error() != ""
	case MsgRouteRefresh:
		_, ok := ParseRouteRefresh(message)
		return ok
	}
	return true
}

func readOpen(t *testing.T, message []byte) (accepted bool) {
	o, err := ParseOpen(message)
	if err != nil {
		return false
	}
	back, err := ParseOpen(o.Encode())
	if err != nil || back.ASN != o.ASN || o.Families != 0 && *back != *o {
		t.Fatalf("%+v came back as %+v, %v", o, back, err)
	}
	return true
}

func readUpdate(t *testing.T, message []byte, fourOctet bool) (accepted bool) {
	var u Update
	if u.Parse(message, AllFamilies) != nil {
		return false
	}
	for _, route := range slices.Concat(u.Withdrawn, u.Reached, u.Classic) {
		checkRouteSurvives(t, route)
	}
	p := parseAttrs(u.Attrs, u.NextHop, Sender{RouterID: address(9), FourOctet: fourOctet})
	if p.withdraw == nil {
		checkAttrsSurvive(t, p)
		p.withdraw = p.result(nil).CheckAgainst(u.Reached)
	}
	return len(u.Withdrawn) > 0 || p.withdraw == nil && u.Malformed == nil
}

func checkRouteSurvives(t *testing.T, route Route) {
	if route.Family == RTConstraint {
		if bits := int(route.Bytes[0]); bits > MembershipBits || len(route.Bytes) != 1+(bits+7)/8 {
			t.Fatalf("membership %x was accepted", route.Bytes)
		}
		return
	}
	var n NLRI
	if n.DecodeCanonical(route.Family, route.Bytes) != nil {
		return
	}
	back, err := n.AppendCanonical(nil)
	if err != nil || !bytes.Equal(back, route.Bytes) {
		t.Fatalf("%s route %x came back as %x, %v", route.Family, route.Bytes, back, err)
	}
}

func checkAttrsSurvive(t *testing.T, p *attrParser) {
	reflected := p.result(nil).encode(nil, Audience{ClusterID: address(1), FourOctet: true})
	back := parseAttrs(reflected, p.NextHop, Sender{FourOctet: true})

	narrowFirst := func(a, b rpec.Community) int { return len(a.Append(nil)) - len(b.Append(nil)) }
	slices.SortStableFunc(p.Communities, narrowFirst)
	slices.SortStableFunc(back.Communities, narrowFirst)
	p.ClusterLen++
	if back.withdraw != nil || !reflect.DeepEqual(back.Path, p.Path) {
		t.Fatalf("%+v was reflected as %+v, %v", p.Path, back.Path, back.withdraw)
	}
}

//rfc:4271 [4.1 to 4.5] The message formats
func TestEveryTruncation(t *testing.T) {
	for _, whole := range validMessages {
		if !readAll(t, whole, true) {
			t.Errorf("%x was refused", whole)
		}
		for size := range whole {
			if message, err := SplitMessage(whole[:size]); message != nil || err != nil {
				t.Errorf("the first %d bytes of %x gave %x, %v", size, whole, message, err)
			}
			if size < headerSize {
				continue
			}
			// With the header mended, only a classic UPDATE cut before its NLRI is still a message.
			cut, _ := SplitMessage(frame(TypeOf(whole), whole[headerSize:size]))
			if cut != nil && readAll(t, cut, true) && (whole[headerSize+1] != 2 || size != len(whole)-3) {
				t.Errorf("%x was accepted", cut)
			}
		}
	}
}

// oddMessages start the fuzzers near the edges of what is accepted.
var oddMessages = [][]byte{
	announcementOf(hexMember, "e01b0e c0000209 000100 c000020a 000110"),
	updateOf(reachOf("000104 04c0000209 00 48 000100 000111 cb0071 30 000100 cb0071"), hexUsual),
	updateOf(unreachOf("000280 90 000100 000111 0000fde800000001 20010db8 58 800000 0000fde800000001")),
	announcementOf("050a 0000fde800000001 180a c802abcd 4702abcd 0408 03020000 c0000209"),
	announcementOf("030f 0000fde800000001 00 0800 c0000209 0412 ffffffffffffffff 00 00 c0000209 c0000209"),
	frame(MsgOpen, unhex("04 fde8 005a c0000209 ff ff0104 020101 05ff"+strings.Repeat("000100800002", 42)+"000000")),
	frame(MsgOpen, unhex("04 fde8 005a c0000209 0a 0208 4000 4100 0100 0500")),
	frame(MsgNotification, unhex("0602 ff"+strings.Repeat("61", 255))),
	frame(MsgRouteRefresh, unhex("0001 01 05 01 40 0000")),
}

func fuzzMessages(f *testing.F, kinds ...MessageType) {
	for _, message := range slices.Concat(validMessages, oddMessages) {
		if i := slices.Index(kinds, TypeOf(message)); i >= 0 {
			f.Add(uint8(i), message[headerSize:], true)
		}
	}
	f.Fuzz(func(t *testing.T, kind uint8, body []byte, fourOctet bool) {
		_, _ = SplitMessage(body)
		if message, _ := SplitMessage(frame(kinds[int(kind)%len(kinds)], body)); message != nil {
			readAll(t, message, fourOctet)
		}
	})
}

func FuzzUpdate(f *testing.F) { fuzzMessages(f, MsgUpdate) }

func FuzzOtherMessages(f *testing.F) { fuzzMessages(f, MsgOpen, MsgNotification, MsgRouteRefresh) }
