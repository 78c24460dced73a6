package config

import (
	"net/netip"
	"strings"
)

func readHTTP(s *section, c *Config) {
	c.HTTP.Address = optional(s, "listen", netip.MustParseAddrPort(defaultHTTP), orOff(listenAddress(9639)))
	c.HTTP.Default = !s.has("listen")
	s.imply("listen")
	c.HTTPHostNames = list(s, "host_names", hostName)
}

var dnsName = matching(`^[\w-]{1,63}(\.[\w-]{1,63})*\.?$`,
	`a DNS name in ASCII, such as "pe1.example.net"; write no scheme, port or wildcard, and leave out IP addresses, which always work`)

// hostName gives the spellings of a DNS name one form.
func hostName(v scalar) (string, error) {
	name, err := dnsName(v)
	return strings.TrimSuffix(strings.ToLower(name), "."), err
}
