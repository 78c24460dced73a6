package importer

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"sagw/internal/mcast"
	"sagw/internal/settings"
)

// These tests make up a policy, write it in a router's words, and evaluate it bit by bit without package policy.
// The imported filter, as the gateway reads and applies it, must give the same verdicts.

type sa struct{ source, group, rp uint32 }

type verdict func(sa) (permitted bool)

// A generator draws addresses from a small space, so that entries overlap and SAs hit them.
type generator struct {
	*rand.Rand
	text strings.Builder
}

const (
	sourceBase = 10 << 24
	groupBase  = 239 << 24
	varying    = 0x01010103
)

func (g *generator) address(base uint32) uint32 { return base ^ g.Uint32()&varying }

func (g *generator) line(format string, args ...any) { fmt.Fprintf(&g.text, format+"\n", args...) }

func pick[T any](g *generator, choices ...T) T { return choices[g.IntN(len(choices))] }

func ip(a uint32) netip.Addr { return netip.AddrFrom4([4]byte(binary.BigEndian.AppendUint32(nil, a))) }

// A pattern is an address with the bits that do not matter.
type pattern struct{ address, wildcard uint32 }

func (p pattern) matches(a uint32) bool { return (a^p.address)&^p.wildcard == 0 }

func (p pattern) String() string {
	switch p.wildcard {
	case 0:
		return fmt.Sprint("host ", ip(p.address))
	case 0xffffffff:
		return "any"
	}
	return fmt.Sprint(ip(p.address), " ", ip(p.wildcard))
}

func (g *generator) pattern(base uint32) pattern {
	return pattern{g.address(base), pick(g, 0, 0xffffffff, 0xffffffff, 0xff, 0xffff, 0xffffff, 0x00010001, g.Uint32()&varying, g.Uint32()&varying)}
}

func (g *generator) prefix(base uint32) (p pattern, length int, text string) {
	length = pick(g, 7, 8, 16, 24, 31, 32)
	p.wildcard = 1<<(32-length) - 1
	p.address = g.address(base) &^ p.wildcard
	return p, length, fmt.Sprint(ip(p.address), "/", length)
}

type clause struct {
	permit  bool
	matches verdict
}

func (c clause) action() string { return map[bool]string{true: "permit", false: "deny"}[c.permit] }

// firstMatch ends in the implicit deny.
func firstMatch(clauses []clause) verdict {
	return func(s sa) bool {
		i := slices.IndexFunc(clauses, func(c clause) bool { return c.matches(s) })
		return i >= 0 && clauses[i].permit
	}
}

// list writes entries in another order than that of their sequence numbers.
func (g *generator) list(format string, entry func() (string, verdict)) verdict {
	clauses := make([]clause, 1+g.IntN(6))
	for _, i := range g.Perm(len(clauses)) {
		text, matches := entry()
		clauses[i] = clause{g.IntN(3) > 0, matches}
		g.line(format, 10*(i+1), clauses[i].action(), text)
	}
	return firstMatch(clauses)
}

func (g *generator) extendedList(header, protocol string) verdict {
	g.line("%s", header)
	return g.list(" %d %s "+protocol+" %s", func() (string, verdict) {
		source, group := g.pattern(sourceBase), g.pattern(groupBase)
		return fmt.Sprint(source, " ", group), func(s sa) bool { return source.matches(s.source) && group.matches(s.group) }
	})
}

func (g *generator) rpList(header, format string) verdict {
	g.line("%s", header)
	return g.list(format, func() (string, verdict) {
		rp := g.pattern(sourceBase)
		return rp.String(), func(s sa) bool { return rp.matches(s.rp) }
	})
}

func (g *generator) iosPolicy() verdict {
	g.line(iosFilter + "list A route-map M rp-list R")
	a, b, c := g.extendedList("ip access-list extended A", "ip"), g.extendedList("ip access-list extended B", "ip"), g.extendedList("ip access-list extended C", "ip")
	rps := g.rpList("ip access-list standard R", " %d %s %s")

	conditions := map[string]verdict{
		"":                      func(sa) bool { return true },
		" match ip address B":   b,
		" match ip address C":   c,
		" match ip address B C": func(s sa) bool { return b(s) || c(s) },
	}
	routeMap := g.list("route-map M %[2]s %[1]d\n%[3]s", func() (string, verdict) {
		text := pick(g, "", " match ip address B", " match ip address C", " match ip address B C")
		return text, conditions[text]
	})
	return func(s sa) bool { return a(s) && routeMap(s) && rps(s) }
}

func (g *generator) xrPolicy() verdict {
	g.line("router msdp\n sa-filter in rp-list R\n peer 10.0.0.2\n  connect-source Loopback0\n  sa-filter in list A")
	g.line("interface Loopback0\n ipv4 address 10.0.0.1/32")
	a, rps := g.extendedList("ipv4 access-list A", "ipv4"), g.rpList("ipv4 access-list R", " %d %s ipv4 %s any")
	return func(s sa) bool { return a(s) && rps(s) }
}

func (g *generator) eosPolicy() verdict {
	g.line("router msdp\n   peer 10.0.0.2\n      local-interface Loopback0\n      sa-filter in list A")
	g.line("interface Loopback0\n   ip address 10.0.0.1/32")
	return g.extendedList("ip access-list A", "ip")
}

const nxosLoopback = "interface loopback0\n  ip address 10.0.0.1/32\n"

func (g *generator) nxosRouteMap() verdict {
	g.line(nxosPeer + nxosLoopback + "ip msdp sa-policy 10.0.0.2 M in")
	return g.list("route-map M %[2]s %[1]d\n  match ip multicast %[3]s", func() (string, verdict) {
		source, _, sourceText := g.prefix(sourceBase)
		group, _, groupText := g.prefix(groupBase)
		return "source " + sourceText + " group " + groupText, func(s sa) bool { return source.matches(s.source) && group.matches(s.group) }
	})
}

func (g *generator) nxosPrefixList() verdict {
	g.line(nxosPeer + nxosLoopback + "ip msdp sa-policy 10.0.0.2 prefix-list P in")
	return g.list("ip prefix-list P seq %d %s %s", func() (string, verdict) {
		group, length, text := g.prefix(groupBase)
		lengths := pick(g, "", " le 32", " le 31", " ge 31", " eq 32", " ge 30 le 31")
		longest := map[string]int{"": length, " le 32": 32, " le 31": 31, " ge 31": 32, " eq 32": 32, " ge 30 le 31": 31}[lengths]
		return text + lengths, func(s sa) bool { return longest == 32 && group.matches(s.group) }
	})
}

// frrPolicy follows pimd's two passes.
func (g *generator) frrPolicy() verdict {
	g.line("ip msdp peer 10.0.0.2 source 10.0.0.1\nip msdp peer 10.0.0.2 sa-filter A in")
	var first, second []clause

	for i := range 1 + g.IntN(6) {
		permit := g.IntN(2) > 0
		source := g.pattern(sourceBase)
		group, _, text := g.prefix(groupBase)
		inFirst := func(sa) bool { return false }
		inSecond := func(s sa) bool { return group.matches(s.group) }

		switch g.IntN(3) {
		case 0:
			text = fmt.Sprint("ip ", source, " ", group)
			inFirst = func(s sa) bool { return source.matches(s.source) && group.matches(s.group) }
			inSecond = func(s sa) bool { return source.matches(s.group) && group.matches(0xffffffff) }
		case 1:
			text = group.String()
			inFirst = func(s sa) bool { return s.group == group.address }
		}
		first, second = append(first, clause{permit, inFirst}), append(second, clause{permit, inSecond})
		g.line("access-list A seq %d %s %s", i+1, first[i].action(), text)
	}
	return firstMatch(slices.Concat(first, second))
}

func TestFiltersGiveTheRoutersVerdicts(t *testing.T) {
	for name, write := range map[string]func(*generator) verdict{
		"IOS": (*generator).iosPolicy, "XR": (*generator).xrPolicy, "EOS": (*generator).eosPolicy, "FRR": (*generator).frrPolicy,
		"NX-OS route map": (*generator).nxosRouteMap, "NX-OS prefix list": (*generator).nxosPrefixList, "Junos": (*generator).junosPolicy,
	} {
		t.Run(name, func(t *testing.T) {
			seen := map[bool]int{}
			for seed := range uint64(200) {
				compareVerdicts(t, seed, write, seen)
			}
			if min(seen[true], seen[false]) < 5000 {
				t.Errorf("the verdicts are too one-sided to prove much: %v", seen)
			}
		})
	}
}

func compareVerdicts(t *testing.T, seed uint64, write func(*generator) verdict, seen map[bool]int) {
	g := &generator{Rand: rand.New(rand.NewPCG(seed, 0))}
	g.line("router bgp 1\n bgp router-id 10.0.0.1")
	want := write(g)

	output := mustImport(t, "in", g.text.String()).TOML
	c, err := settings.Parse("out.toml", []byte(output))
	if err != nil {
		t.Fatalf("seed %d: %v\n%s", seed, err, output)
	}
	filter := c.VPNs[0].Sources.Peers[0].In

	for range 500 {
		stray := pick(g, 0, 0, 0, g.Uint32()>>4)
		s := sa{g.address(sourceBase) ^ stray, g.address(groupBase) ^ stray, g.address(sourceBase)}
		got := filter.Permits(mcast.SG{Source: ip(s.source), Group: ip(s.group)}, ip(s.rp))
		if got != want(s) {
			t.Fatalf("seed %d: (%v, %v) of RP %v: permitted = %v\n%s\n%s", seed, ip(s.source), ip(s.group), ip(s.rp), got, &g.text, output)
		}
		seen[got]++
	}
}
