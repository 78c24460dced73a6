package guard

import (
	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"github.com/google/nftables/userdata"
	"golang.org/x/sys/unix"

	"sagw/internal/forwarding/kernel"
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

func (f packetField) describe() []byte {
	details := [][]byte{native32(f.header), native32(f.name)}
	if f.header == 0 {
		details = append(details, native32(nftTransportHeader), native32(8*f.offset), native32(8*f.size))
	}
	return numbered(native32(nftPayload), numbered(details...))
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
		return keyType, userdata.Append(nil, userdata.NFTNL_UDATA_SET_KEY_TYPEOF, numbered(native32(nftConcatenation), numbered(fields...)))
	}
	data = userdata.Append(nil, userdata.NFTNL_UDATA_SET_KEYBYTEORDER, native32(bigEndian))
	return keyType, userdata.Append(data, userdata.NFTNL_UDATA_SET_KEY_TYPEOF, fields[0])
}

// create makes the set in its table, unless it is there.
func (s packetSet) create(conn kernel.NFTables) error {
	keyType, data := s.describe()
	return conn.CreateSet(s.Set, keyType, s.keySize(), data)
}
