package forwarding

import (
	"encoding/binary"
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"github.com/google/nftables/userdata"
	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// A packetSet is an nftables set whose key is some fields of a packet. We make it ourselves, since the library cannot
// name those fields in it. Without them nft lists a ruleset that it cannot load again, and a firewall that an operator has
// saved so would be missing after a reboot.
type packetSet struct {
	*nftables.Set
	fields []packetField
}

// A packetField is an outer address, or some bytes behind the start of the UDP header.
type packetField struct {
	base         expr.PayloadBase
	offset, size uint32
	dataType     nftables.SetDatatype
	header, name uint32 // the numbers that nft has for them; zero for plain bytes
}

var (
	outerIPv4Source = packetField{expr.PayloadBaseNetworkHeader, ipv4SourceOffset, 4, nftables.TypeIPAddr, 12, 11}
	outerIPv6Source = packetField{expr.PayloadBaseNetworkHeader, ipv6SourceOffset, 16, nftables.TypeIP6Addr, 13, 8}
)

func udpBytes(offset, size uint32) packetField {
	return packetField{base: expr.PayloadBaseTransportHeader, offset: offset, size: size, dataType: nftables.TypeInteger}
}

// load puts the field at some position of a key.
func (f packetField) load(position uint32) *expr.Payload {
	return &expr.Payload{Base: f.base, Offset: f.offset, Len: f.size, DestRegister: firstRegister + position/unix.NFT_REG32_SIZE}
}

func (s packetSet) keySize() (size uint32) {
	for _, f := range s.fields {
		size += f.size
	}
	return size
}

func (s packetSet) has() clause   { return s.lookUp(false) }
func (s packetSet) lacks() clause { return s.lookUp(true) }

// lookUp is false either way for a packet that is too short for the key.
func (s packetSet) lookUp(invert bool) (c clause) {
	var position uint32
	for _, f := range s.fields {
		c = append(c, f.load(position))
		position += f.size
	}
	return append(c, &expr.Lookup{SourceRegister: firstRegister, SetName: s.Name, Invert: invert})
}

// The numbers of nft for kinds of expression, and for the transport header.
const nftPayload, nftConcatenation, nftTransportHeader = 7, 13, 3

// numbered is a list in the user data of nft.
func numbered(items ...[]byte) (list []byte) {
	for i, item := range items {
		list = userdata.Append(list, userdata.Type(i), item)
	}
	return list
}

func nftNumber(n uint32) []byte { return binary.NativeEndian.AppendUint32(nil, n) }

func (f packetField) describe() []byte {
	details := [][]byte{nftNumber(f.header), nftNumber(f.name)}
	if f.header == 0 {
		details = append(details, nftNumber(nftTransportHeader), nftNumber(8*f.offset), nftNumber(8*f.size))
	}
	return numbered(nftNumber(nftPayload), numbered(details...))
}

// describe returns the type of the key, and the user data that nft shows as typeof.
func (s packetSet) describe() (keyType uint32, data []byte) {
	const bigEndian = 2
	var fields [][]byte
	for _, f := range s.fields {
		keyType = keyType<<nftables.SetConcatTypeBits | f.dataType.GetNFTMagic()
		fields = append(fields, f.describe())
	}
	if len(fields) > 1 {
		return keyType, userdata.Append(nil, userdata.NFTNL_UDATA_SET_KEY_TYPEOF, numbered(nftNumber(nftConcatenation), numbered(fields...)))
	}
	data = userdata.Append(nil, userdata.NFTNL_UDATA_SET_KEYBYTEORDER, nftNumber(bigEndian))
	return keyType, userdata.Append(data, userdata.NFTNL_UDATA_SET_KEY_TYPEOF, fields[0])
}

// create makes the set in its table, unless it is there.
func (s packetSet) create(conn *netlink.Conn) error {
	keyType, data := s.describe()
	attrs := netlink.NewAttributeEncoder()
	attrs.ByteOrder = binary.BigEndian
	attrs.String(unix.NFTA_SET_TABLE, s.Table.Name)
	attrs.String(unix.NFTA_SET_NAME, s.Name)
	attrs.Uint32(unix.NFTA_SET_ID, 1)
	attrs.Uint32(unix.NFTA_SET_KEY_TYPE, keyType)
	attrs.Uint32(unix.NFTA_SET_KEY_LEN, s.keySize())
	attrs.Bytes(unix.NFTA_SET_USERDATA, data)
	body, err := attrs.Encode()
	if err != nil {
		return err
	}

	message := func(kind netlink.HeaderType, flags netlink.HeaderFlags, body []byte) netlink.Message {
		header := []byte{byte(s.Table.Family), unix.NFNETLINK_V0, 0, unix.NFNL_SUBSYS_NFTABLES}
		return netlink.Message{Header: netlink.Header{Type: kind, Flags: netlink.Request | flags}, Data: slices.Concat(header, body)}
	}
	_, err = conn.SendMessages([]netlink.Message{
		message(unix.NFNL_MSG_BATCH_BEGIN, 0, nil),
		message(unix.NFNL_SUBSYS_NFTABLES<<8|unix.NFT_MSG_NEWSET, netlink.Create|netlink.Acknowledge, body),
		message(unix.NFNL_MSG_BATCH_END, 0, nil),
	})
	if err == nil {
		_, err = conn.Receive()
	}
	return err
}
