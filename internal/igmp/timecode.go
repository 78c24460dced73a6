package igmp

// A timeCode writes small numbers as they are, and large ones with an exponent of three bits (RFC 3376 section 4.1.1,
// RFC 3810 section 5.1.3). Its value is the number of bits in the mantissa.
type timeCode uint

const (
	shortCode timeCode = 4  // of one byte
	longCode  timeCode = 12 // of two

	maxExponent = 7
)

// floatFlag is the top bit, which says that an exponent follows.
func (c timeCode) floatFlag() int64 { return 1 << (c + 3) }

func (c timeCode) decode(code int64) int64 {
	if code < c.floatFlag() {
		return code
	}
	exponent := (code >> c) & maxExponent
	mantissa := code & (1<<c - 1)
	return (mantissa | 1<<c) << (exponent + 3)
}

// encode rounds down, as RFC 3376 section 8.8 recommends.
func (c timeCode) encode(value int64) int64 {
	if value < c.floatFlag() {
		return value
	}
	for exponent := range int64(maxExponent + 1) {
		mantissa := value>>(exponent+3) - 1<<c
		if mantissa < 1<<c {
			return c.floatFlag() | exponent<<c | mantissa
		}
	}
	return 2*c.floatFlag() - 1
}
