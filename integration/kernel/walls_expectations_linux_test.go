package kernel

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"sagw/internal/operator/api"
)

type packetCounts map[delivery]int

func (counts packetCounts) add(more packetCounts) {
	for d, packets := range more {
		counts[d] += packets
	}
}

// joinTables are what each gateway shows of its joins.
type joinTables map[peNumber][]api.Join

func (tables joinTables) find(c customer, pe peNumber, source netip.Addr) api.Join {
	for _, join := range tables[pe] {
		if join.VPN == c.String() && join.Source == source {
			return join
		}
	}
	return api.Join{}
}

// expect returns what each receiver should get of one burst, and where the gateways' joins are at odds with the round.
func (n *customerNetwork) expect(round wallsRound) (wanted packetCounts, faults []string) {
	faults = n.unprobedMembers()
	joins := joinTables{}
	for pe, g := range n.gateways {
		joins[pe] = g.Joins("")
	}

	wanted = packetCounts{}
	for _, s := range n.sites {
		senders, wrongChoices := s.sendersToHear(round.imports[s.customer], joins)
		faults = append(faults, wrongChoices...)
		for source, sender := range senders {
			wanted[delivery{s, source, sender.String()}] = 1

			// A flow on a tree may lose packets when it switches, so that has to be over.
			tunnel := joins.find(sender, sender.home(), source).Selective
			isSelective := tunnel != nil && tunnel.Switched
			if s.pe != sender.home() && isSelective != slices.Contains(round.selective, sender) {
				faults = append(faults, fmt.Sprintf("%v's flow from %v has not switched tunnels", sender, source))
			}
		}
	}
	slices.Sort(faults)
	return wanted, slices.Compact(faults)
}

// unprobedMembers describes those whose probes are expected and have not come. A VRF that has just been imported is avoided
// until then, so a shared address may yet move to it.
func (n *customerNetwork) unprobedMembers() (faults []string) {
	for pe, g := range n.gateways {
		for _, vpn := range g.VPNs() {
			for _, m := range vpn.Members {
				if m.Probes != "" && m.Probes != "up" {
					faults = append(faults, fmt.Sprintf("%s at PE %d has the probes of RD %s as %s", vpn.Name, pe, m.RD, m.Probes))
				}
			}
		}
	}
	return faults
}

// sendersToHear returns whose packets a site should get from each source address.
func (s *customerSite) sendersToHear(imported []customer, joins joinTables) (senders map[netip.Addr]customer, faults []string) {
	senders = map[netip.Addr]customer{}
	for _, c := range imported {
		for _, source := range c.ownSources() {
			senders[source] = c
		}
	}
	if s.isHome() {
		for _, source := range s.customer.sources() {
			senders[source] = s.customer
		}
		return senders, nil
	}

	// Any imported sender of a shared address will do, but it must be the one that the gateway says it has joined.
	for _, source := range sharedSources {
		rd := joins.find(s.customer, s.pe, source).RD
		chosen := slices.IndexFunc(imported, func(c customer) bool { return rdOf(c, c.home()) == rd })
		switch {
		case chosen >= 0:
			senders[source] = imported[chosen]
		case rd != "" || len(imported) > 0:
			faults = append(faults, fmt.Sprintf("%v joins %v at RD %q, which is none that it imports", s, source, rd))
		}
	}
	return senders, faults
}

// controlsFor returns what a replay in the core should bring: each flow from a customer's own address, to each receiver
// that gets that flow from another gateway.
func controlsFor(perBurst packetCounts) packetCounts {
	controls := packetCounts{}
	for d := range perBurst {
		for _, c := range customers {
			if slices.Contains(c.ownSources(), d.source) && d.site.pe != c.home() {
				controls[delivery{d.site, d.source, controlName}] = len(wholeAndFragmented)
			}
		}
	}
	return controls
}

func (n *customerNetwork) hasAtLeast(wanted packetCounts) bool {
	for d, packets := range wanted {
		if len(n.arrivals[d]) < packets {
			return false
		}
	}
	return true
}

// miscounts describes each leak, loss and repeat. It leaves forged packets to breaches.
func (n *customerNetwork) miscounts(wanted packetCounts) (faults []string) {
	all := maps.Clone(wanted)
	for d := range n.arrivals {
		all[d] = wanted[d]
	}
	for d, due := range all {
		kind := miscountOf(n.arrivals[d], due)
		if kind != "" && d.name != forgedName {
			faults = append(faults, fmt.Sprintf("%s: %v got %d packets of %s from %v to port %d, and should get %d",
				kind, d.site, len(n.arrivals[d]), d.name, d.source, n.portOf(d.source), due))
		}
	}
	slices.Sort(faults)
	return faults
}

// miscountOf names what is wrong with the numbers that have arrived, if anything is.
func miscountOf(numbers []int, due int) string {
	different := len(slices.Compact(slices.Sorted(slices.Values(numbers))))
	switch {
	case different > due:
		return "leak"
	case different < len(numbers):
		return "repeat"
	case different < due:
		return "loss"
	default:
		return ""
	}
}

// breaches describes the forged packets that have arrived, in one line for each victim, forger and encapsulation.
func (n *customerNetwork) breaches() (faults []string) {
	type breach struct {
		victim        *customerSite
		forger, using string
	}
	through := map[breach][]forgery{}
	for d, numbers := range n.arrivals {
		if d.name != forgedName {
			continue
		}
		for _, number := range numbers {
			f := n.forgeries[number]
			b := breach{d.site, f.forger(), f.encapsulation.name}
			through[b] = append(through[b], f)
		}
	}
	for b, forgeries := range through {
		faults = append(faults, fmt.Sprintf("breach: %v got %d forged packets from %s, as %s, such as %v", b.victim, len(forgeries), b.forger, b.using, forgeries[0]))
	}
	slices.Sort(faults)
	return faults
}
