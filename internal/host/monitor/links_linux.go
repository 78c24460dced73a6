package monitor

import (
	"cmp"
	"errors"
	"slices"

	"golang.org/x/sys/unix"

	"sagw/internal/host"
)

// Beyond so many links with new addresses, one dump of all is cheaper than one for each.
const maxAddressDumps = 32

type netconfKey struct {
	link   host.LinkIndex
	family host.Family
}

// linkNews is what happened to links since the last snapshot. A device that came and went leaves a trace here only.
type linkNews struct {
	names    map[string]bool // of the links concerned, and of their masters before and after
	everyone bool
}

func (n linkNews) any() bool { return n.everyone || len(n.names) > 0 }

func (n linkNews) concerns(vrf string) bool {
	return n.everyone || n.names[vrf] || vrf == "" && n.any()
}

// A linkFollower keeps a copy of a namespace's links, with their addresses and sysctls.
type linkFollower struct {
	requests        *conn
	devices         map[host.LinkIndex]device
	addresses       map[host.LinkIndex][]address
	ignoresLinkdown map[netconfKey]bool
	stale           bool // a dump may have skipped something
	news            linkNews
}

func (f *linkFollower) reload() error {
	f.devices = map[host.LinkIndex]device{}
	f.ignoresLinkdown = map[netconfKey]bool{}
	f.news = linkNews{names: map[string]bool{}, everyone: true}

	linksInterrupted, linksErr := f.requests.dump(unix.RTM_GETLINK, make([]byte, unix.SizeofIfInfomsg), f.applyLink)
	netconfInterrupted, netconfErr := f.requests.dump(unix.RTM_GETNETCONF, make([]byte, sizeofNetconfmsg), f.applyNetconf)
	f.stale = linksInterrupted || netconfInterrupted
	return errors.Join(linksErr, netconfErr, f.reloadAllAddresses())
}

func (f *linkFollower) reloadIfStale() error {
	if !f.stale {
		return nil
	}
	return f.reload()
}

func (f *linkFollower) apply(b batch) error {
	if b.err != nil {
		return b.err
	}
	if b.overrun {
		return f.reload()
	}

	readdressed := map[host.LinkIndex]bool{}
	for _, m := range b.notices {
		switch m.kind {
		case unix.RTM_NEWLINK, unix.RTM_DELLINK:
			f.applyLink(m)
		case unix.RTM_NEWNETCONF:
			f.applyNetconf(m)
		case unix.RTM_NEWADDR, unix.RTM_DELADDR:
			a, ok := decodeAddress(m)
			if ok {
				readdressed[a.link] = true
				f.touch(a.link)
			}
		case unix.RTM_DELNEIGH:
			link, ok := decodeFloodEntry(m)
			if ok {
				f.touch(link)
			}
		}
	}
	return f.reloadAddresses(readdressed)
}

func (f *linkFollower) touch(index host.LinkIndex) {
	d := f.devices[index]
	f.news.names[d.name] = true
	f.news.names[f.devices[d.master].name] = true
}

func (f *linkFollower) applyLink(m message) {
	d, ok := decodeLink(m)
	if !ok {
		return
	}
	f.touch(d.index)
	f.devices[d.index] = d
	f.touch(d.index)

	if m.kind == unix.RTM_DELLINK {
		delete(f.devices, d.index)
		delete(f.addresses, d.index)
		delete(f.ignoresLinkdown, netconfKey{d.index, host.IPv4})
		delete(f.ignoresLinkdown, netconfKey{d.index, host.IPv6})
	}
}

func (f *linkFollower) applyNetconf(m message) {
	n, ok := decodeNetconf(m)
	// Opening a multicast routing table sets mc_forwarding. Were that news, a failing attempt would wake its own retry.
	matters := n.tellsLinkdown || n.tellsRPFilter
	if !ok || !matters {
		return
	}
	if n.tellsLinkdown {
		f.ignoresLinkdown[netconfKey{n.link, n.family}] = n.ignoresLinkdown
	}
	f.touch(n.link)
	if n.link == allLinks || n.link == defaultLinks {
		f.news.everyone = true
	}
	// A new IPv4 default also reaches, unannounced, the links that have no setting of their own.
	spreads := n.link == defaultLinks && n.family == host.IPv4 && n.tellsLinkdown && m.flags&unix.NLM_F_MULTI == 0
	f.stale = f.stale || spreads
}

// reloadAddresses asks for the addresses of some links, because notices do not tell their order.
func (f *linkFollower) reloadAddresses(links map[host.LinkIndex]bool) error {
	if len(links) > maxAddressDumps {
		return f.reloadAllAddresses()
	}
	for link := range links {
		found, _, err := f.dumpAddresses(link) // a change that interrupts this will be announced
		if err != nil {
			return err
		}
		delete(f.addresses, link)
		if len(found[link]) > 0 {
			f.addresses[link] = found[link]
		}
	}
	return nil
}

func (f *linkFollower) reloadAllAddresses() error {
	found, interrupted, err := f.dumpAddresses(0)
	f.addresses = found
	f.stale = f.stale || interrupted
	return err
}

func (f *linkFollower) dumpAddresses(only host.LinkIndex) (found map[host.LinkIndex][]address, interrupted bool, err error) {
	found = map[host.LinkIndex][]address{}
	for _, family := range addressFamilies {
		body := native.AppendUint32([]byte{family, 0, 0, 0}, uint32(only))
		partial, err := f.requests.dump(unix.RTM_GETADDR, body, func(m message) {
			a, ok := decodeAddress(m)
			// A kernel without IPv6 answers for that family with all the others.
			if ok && !a.tentative && m.body[0] == family {
				found[a.link] = append(found[a.link], a)
			}
		})
		if err != nil {
			return nil, false, err
		}
		interrupted = interrupted || partial
	}
	return found, interrupted, nil
}

func (f *linkFollower) takeNews() linkNews {
	news := f.news
	f.news = linkNews{names: map[string]bool{}}
	return news
}

func (f *linkFollower) state(index host.LinkIndex) host.LinkState {
	d := f.devices[index]
	return host.LinkState{
		Name:    d.name,
		Enabled: d.flags&unix.IFF_UP != 0,
		Carrier: d.flags&unix.IFF_LOWER_UP != 0,
		IgnoresLinkdown: [host.Families]bool{
			host.IPv4: f.ignoresLinkdown[netconfKey{index, host.IPv4}] || f.ignoresLinkdown[netconfKey{allLinks, host.IPv4}],
			host.IPv6: f.ignoresLinkdown[netconfKey{index, host.IPv6}],
		},
	}
}

// export returns the links by name, and the VRF of each link that has one.
func (f *linkFollower) export() (links map[string]host.Link, vrfs map[int]int) {
	links, vrfs = make(map[string]host.Link, len(f.devices)), map[int]int{}
	for index, d := range f.devices {
		const running = unix.IFF_UP | unix.IFF_LOWER_UP
		link := host.Link{Index: int(index), Table: int(d.table), Up: d.flags&running == running}
		for _, a := range slices.SortedStableFunc(slices.Values(f.addresses[index]), widestScopeFirst) {
			link.Addrs = append(link.Addrs, a.local)
			if a.subnet.IsValid() && !slices.Contains(link.Subnets, a.subnet) {
				link.Subnets = append(link.Subnets, a.subnet)
			}
		}
		links[d.name] = link

		if d.table != 0 {
			vrfs[link.Index] = link.Index
		} else if f.devices[d.master].table != 0 {
			vrfs[link.Index] = int(d.master)
		}
	}
	return links, vrfs
}

// widestScopeFirst undoes the kernel's order for IPv4, in which a new address of link scope goes before all others.
func widestScopeFirst(a, b address) int { return cmp.Compare(a.scope, b.scope) }
