package wire

// A Role is how a peer stands to us. The zero value is a plain iBGP peer.
type Role struct {
	Client      bool // of our reflector
	External    bool
	OtherMember bool // of our confederation
}

// PassesTo reports whether routes from a peer go to another (RFC 4456 section 6, RFC 5065 section 4.1).
func (from Role) PassesTo(to Role) bool {
	if from.External || to.External {
		return false
	}
	return from.Client || to.Client || from.OtherMember || to.OtherMember
}
