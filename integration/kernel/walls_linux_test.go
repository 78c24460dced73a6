package kernel

import (
	"flag"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"sagw/integration/lab"
)

var (
	wallsRounds = flag.Int("walls-rounds", 2, "how many rounds of random imports the customers get with each tunnel")
	wallsSeed   = flag.Uint64("walls-seed", 1, "the seed of those imports, of the VPNs' places and of the forgeries")
)

const (
	countedBursts = 10
	someForgeries = 100
	allForgeries  = math.MaxInt

	// burstLimit is how long a burst may be under way before the next is sent.
	burstLimit = 300 * time.Millisecond
	// firewallRepairTime is how long a gateway may take to put its rules back.
	firewallRepairTime = 2 * time.Second
)

// importLists say whose targets each customer imports.
type importLists map[customer][]customer

// A wallsRound is one config of all gateways, and what is done to them while packets are counted.
type wallsRound struct {
	name            string
	imports         importLists
	selective       []customer
	forgeries       int // at most
	l3mdevAccept    bool
	flushesFirewall bool // at receivingPE, whose hosts are then the only forgers
}

func (r wallsRound) String() string {
	return fmt.Sprintf("%q (red imports %v, green %v, blue %v; selective %v; udp_l3mdev_accept %t)",
		r.name, r.imports[red], r.imports[green], r.imports[blue], r.selective, r.l3mdevAccept)
}

var (
	ownTargets = importLists{red: {red}, green: {green}, blue: {blue}}
	// Blue's senders are at a higher PE than red's, so blue's sites join those, and both flows are in the core.
	redIsImported = importLists{red: {red}, green: {red, green}, blue: {red, blue}}
	blueIsFeed    = importLists{red: {red, blue}, green: {green, blue}, blue: {red, green, blue}}
)

var fixedRounds = []wallsRound{
	{name: "no imports between customers", imports: ownTargets},
	{name: "one-way import of a VPN whose source is at another PE", imports: redIsImported},
	{name: "one-way import by a spoke whose source is at its hub's PE", imports: importLists{red: {red}, green: {red}, blue: {green}}},
	{name: "two VPNs of a gateway import each other", imports: importLists{red: {red, green}, green: {red, green}, blue: {blue}}},
	{name: "two VPNs of a gateway import a feed", imports: blueIsFeed},
	{name: "two VPNs of a gateway import a selective feed", imports: blueIsFeed, selective: customers},
	{name: "every forgery", imports: ownTargets, forgeries: allForgeries},
	{name: "every forgery after a firewall reload", imports: redIsImported, forgeries: allForgeries, l3mdevAccept: true, flushesFirewall: true},
}

func randomRound(number int, random *rand.Rand) wallsRound {
	someCustomers := func() []customer {
		return slices.DeleteFunc(slices.Clone(customers), func(customer) bool { return random.IntN(2) == 0 })
	}
	return wallsRound{
		name:         fmt.Sprintf("random round %d of seed %d", number, *wallsSeed),
		imports:      importLists{red: someCustomers(), green: someCustomers(), blue: someCustomers()},
		selective:    someCustomers(),
		forgeries:    someForgeries,
		l3mdevAccept: random.IntN(2) == 0,
	}
}

// Three customers use the same addresses and groups. Each receiver must get just the flows that its VPN imports, once,
// whatever tunnel packets the customers' hosts forge.
//
//rfc:7900 [7.5] Packets from any other tunnel are dropped, even those of the same PE
func TestKernelKeepsCustomersApart(t *testing.T) {
	t.Parallel()
	for i, tunnel := range []tunnelKind{vxlanTunnel, mplsUDPTunnel, pimSSMTunnel} {
		t.Run(string(tunnel), func(t *testing.T) {
			if lab.InKernel(t, "walls-rounds", "walls-seed") {
				keepCustomersApart(t, tunnel, uint64(i))
			}
		})
	}
}

func keepCustomersApart(t *testing.T, tunnel tunnelKind, turn uint64) {
	n := startCustomerNetwork(t, tunnel, int((*wallsSeed+turn)%3), fixedRounds[0])
	// Forgeries have a generator of their own, since their number depends on what the gateways send.
	forRounds := rand.New(rand.NewPCG(*wallsSeed, turn))
	forForgeries := rand.New(rand.NewPCG(*wallsSeed, turn))

	for _, round := range fixedRounds {
		n.play(round, forForgeries)
	}
	for number := 1; number <= *wallsRounds && !t.Failed(); number++ {
		n.play(randomRound(number, forRounds), forForgeries)
	}
}

func (n *customerNetwork) play(round wallsRound, random *rand.Rand) {
	start := time.Now()
	n.reload(round)
	perBurst, faults := n.settle(round)

	originals := n.tunnelPacketsOf(n.nextBurst - goodProbes)
	forgeries := n.pickForgeries(originals, round, random)
	if round.flushesFirewall {
		n.machines[receivingPE].Shell(n.t, "nft flush ruleset")
		time.Sleep(firewallRepairTime)
	}

	n.startCounting()
	controls := packetCounts{}
	if round.forgeries > 0 {
		n.replayInCore(originals)
		controls = controlsFor(perBurst)
	}
	faults = append(faults, n.count(perBurst, controls, forgeries)...)

	n.t.Logf("round %q took %.1f s, with %d forgeries by hosts", round.name, time.Since(start).Seconds(), len(forgeries))
	if len(faults) > 0 {
		n.t.Errorf("in round %v:\n%s", round, strings.Join(faults, "\n"))
	}
}

// goodProbes is two, because the routes may have changed between reading the joins and the first probe.
const goodProbes = 2

// settle sends single bursts until the gateways and the receivers agree with the round. It returns what each receiver
// should get of a burst.
func (n *customerNetwork) settle(round wallsRound) (wanted packetCounts, faults []string) {
	limit := lab.Patience
	if n.t.Failed() {
		limit /= 6 // so that every fixed round can fail within a guest's time
	}
	deadline := time.Now().Add(limit)
	for good := 0; good < goodProbes; {
		if time.Now().After(deadline) {
			return wanted, append(faults, fmt.Sprint("it did not settle in ", limit))
		}
		wanted, faults = n.expect(round)
		n.startCounting()
		n.sendBurst()
		n.await(wanted, burstLimit)

		good++
		if len(faults) > 0 || len(n.miscounts(wanted)) > 0 {
			good = 0
			time.Sleep(100 * time.Millisecond) // the gateways need the processor
		}
	}
	return wanted, nil
}

// count sends a share of the forgeries before each burst, so any that gets through arrives before the last burst does.
func (n *customerNetwork) count(perBurst, controls packetCounts, forgeries []forgery) (faults []string) {
	wanted := maps.Clone(controls)
	for burst := range countedBursts {
		for i := burst; i < len(forgeries); i += countedBursts {
			n.forge(forgeries[i])
		}
		n.sendBurst()
		wanted.add(perBurst)
		n.await(wanted, burstLimit)
	}
	n.await(wanted, 10*burstLimit)
	return append(n.miscounts(wanted), n.breaches()...)
}
