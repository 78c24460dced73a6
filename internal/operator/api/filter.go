package api

import (
	"fmt"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
)

// A Filter selects rows. Zero fields select all.
type Filter struct {
	VPN           string
	Source, Group netip.Prefix
	RP, Peer      netip.Addr
	Search        string // text that one of a source's addresses holds
	Offset, Limit int
}

// A Parameter names a part of a Filter, in a query and as a flag.
type Parameter string

// The parameters that the command line has flags for.
const (
	ByVPN    Parameter = "vpn"
	BySource Parameter = "source"
	ByGroup  Parameter = "group"
	ByRP     Parameter = "rp"
	ByPeer   Parameter = "peer"
)

// AllFilters are all of those.
var AllFilters = []Parameter{ByVPN, BySource, ByGroup, ByRP, ByPeer}

// ParseFilter reads the parameters vpn, source, group, rp, peer, search, offset and limit.
func ParseFilter(query url.Values) (f Filter, err error) {
	read := func(key, what string, parse func(string) error) {
		if value := strings.TrimSpace(query.Get(key)); value != "" && err == nil && parse(value) != nil {
			err = fmt.Errorf("%s: %q is not %s", key, value, what)
		}
	}
	for key, p := range map[string]*netip.Prefix{"source": &f.Source, "group": &f.Group} {
		read(key, "an address or prefix", func(s string) (err error) {
			if addr, notAddr := netip.ParseAddr(s); notAddr == nil {
				*p = netip.PrefixFrom(addr, addr.BitLen())
				return nil
			}
			*p, err = netip.ParsePrefix(s)
			return err
		})
	}
	for key, a := range map[string]*netip.Addr{"rp": &f.RP, "peer": &f.Peer} {
		read(key, "an address", func(s string) (err error) { *a, err = netip.ParseAddr(s); return err })
	}
	for key, n := range map[string]*int{"offset": &f.Offset, "limit": &f.Limit} {
		read(key, "a count", func(s string) error { v, err := strconv.ParseUint(s, 10, 31); *n = int(v); return err })
	}
	f.VPN, f.Search = query.Get("vpn"), strings.ToLower(strings.TrimSpace(query.Get("search")))
	return f, err
}

// Flow reports whether a source and group pass.
func (f *Filter) Flow(source, group netip.Addr) bool {
	return (!f.Source.IsValid() || f.Source.Contains(source)) && (!f.Group.IsValid() || f.Group.Contains(group))
}

// RPAndPeer reports whether an RP and a peer pass.
func (f *Filter) RPAndPeer(rp, peer netip.Addr) bool {
	return (!f.RP.IsValid() || f.RP == rp) && (!f.Peer.IsValid() || f.Peer == peer)
}

// Finds reports whether one of the addresses passes the search.
func (f *Filter) Finds(addresses ...netip.Addr) bool {
	if f.Search == "" {
		return true
	}
	var b [4 * 40]byte
	text := b[:0]
	for _, addr := range addresses {
		text = append(addr.AppendTo(text), ' ')
	}
	return strings.Contains(string(text), f.Search)
}
