package indented

import (
	"net"
	"net/netip"
	"slices"
	"strings"
	"unicode"

	"sagw/internal/importer/policy"
	"sagw/internal/importer/router"
	"sagw/internal/importer/transcript"
)

// interfaces finds the addresses behind names, and ours on a peer's subnet.
type interfaces struct {
	byName    map[interfaceName]*interfaceConfig
	kinds     []string
	connected map[subnet][]netip.Addr
}

// An interfaceName is split so that Lo0 and Loopback 0 both find Loopback0.
type interfaceName struct{ kind, number string }

type interfaceConfig struct {
	vrf        string
	primary    netip.Prefix
	unnumbered string
}

type subnet struct {
	vrf    string
	prefix netip.Prefix
}

// maxKinds bounds the search for an abbreviation. A router has a dozen kinds of interface.
const maxKinds = 100

func parseInterfaceName(name string) interfaceName {
	name = strings.ToLower(strings.ReplaceAll(name, " ", ""))
	digit := strings.IndexFunc(name, unicode.IsDigit)
	if digit < 0 {
		return interfaceName{kind: name}
	}
	return interfaceName{kind: name[:digit], number: name[digit:]}
}

func readInterfaces(root *statement) interfaces {
	all := interfaces{byName: map[interfaceName]*interfaceConfig{}, connected: map[subnet][]netip.Addr{}}
	for s, rest := range root.each("interface") {
		config := all.add(rest)
		for _, child := range s.children {
			config.read(child.words)
		}
	}

	for _, config := range all.byName {
		key := subnet{config.vrf, config.primary.Masked()}
		all.connected[key] = append(all.connected[key], config.primary.Addr())
	}
	return all
}

// add takes the words after "interface". An interface may have several blocks.
func (all *interfaces) add(header words) *interfaceConfig {
	name := parseInterfaceName(header.at(0))
	if name.number == "" && header.at(1) != "vrf" {
		name = parseInterfaceName(header.at(0) + header.at(1))
	}
	if all.byName[name] == nil {
		all.byName[name] = &interfaceConfig{}
	}
	if len(all.kinds) < maxKinds && !slices.Contains(all.kinds, name.kind) {
		all.kinds = append(all.kinds, name.kind)
	}

	all.byName[name].read(header.from(1)) // FRR names the VRF here
	return all.byName[name]
}

func (c *interfaceConfig) read(w words) {
	if w.at(0) == "ip" || w.at(0) == "ipv4" {
		w = w[1:]
	}
	switch w.at(0) {
	case "vrf":
		c.vrf = vrfName(w[len(w)-1])
	case "unnumbered":
		c.unnumbered = w.from(1).String()
	case "address":
		if !c.primary.IsValid() && !slices.Contains(w, "secondary") {
			c.primary = parseInterfaceAddress(w.from(1))
		}
	}
}

// parseInterfaceAddress reads ADDRESS/LENGTH or ADDRESS MASK, and gives the zero prefix for anything else.
func parseInterfaceAddress(w words) netip.Prefix {
	if p, err := netip.ParsePrefix(w.at(0)); err == nil && p.Addr().Is4() {
		return p
	}
	addr, isAddress := policy.ParseIPv4(w.at(0))
	mask, isMask := policy.ParseIPv4(w.at(1))
	if !isAddress || !isMask {
		return netip.Prefix{}
	}
	length, _ := net.IPMask(mask.AsSlice()).Size()
	return netip.PrefixFrom(addr, length)
}

func (all *interfaces) find(text string) *interfaceConfig {
	name := parseInterfaceName(text)
	if all.byName[name] != nil {
		return all.byName[name]
	}

	var candidates []*interfaceConfig
	for _, kind := range all.kinds {
		config := all.byName[interfaceName{kind, name.number}]
		abbreviates := name.kind != "" && strings.HasPrefix(kind, name.kind)
		if config != nil && abbreviates {
			candidates = append(candidates, config)
		}
	}
	if len(candidates) != 1 {
		return nil
	}
	return candidates[0]
}

// address resolves an interface's name, or takes an address as it is.
func (all *interfaces) address(line transcript.Line, name string) router.Setting[netip.Addr] {
	if literal := router.ParseAddress(line, name); literal.IsKnown {
		return literal
	}

	config := all.find(name)
	if config != nil && config.unnumbered != "" {
		config = all.find(config.unnumbered)
	}
	if config == nil || !config.primary.IsValid() {
		return router.Unknown[netip.Addr](line, "the input gives no IPv4 address for this interface")
	}
	return router.Known(config.primary.Addr())
}

// towards returns our address on the peer's subnet, which a router uses when it is told no source.
func (all *interfaces) towards(vrf string, peer netip.Addr) router.Setting[netip.Addr] {
	for length := 31; length > 0; length-- {
		ours := all.connected[subnet{vrf, netip.PrefixFrom(peer, length).Masked()}]
		if len(ours) == 1 {
			return router.Known(ours[0])
		}
		if len(ours) > 1 {
			break
		}
	}
	return router.Setting[netip.Addr]{}
}
