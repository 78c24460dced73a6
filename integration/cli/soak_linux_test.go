package cli

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"sagw/integration/lab"
)

var (
	soakTime = flag.Duration("soak", 30*time.Second, "how long the soak test causes faults")
	soakSeed = flag.Uint64("soak-seed", 1, "the seed of its faults")
)

// A soakNode is a gateway or a reflector, with the script of its site.
type soakNode struct {
	*lab.Gateway
	host    lab.Host
	config  string
	rp      *lab.CRP
	sources []lab.Flow
}

const soakSites, soakSourcesPerSite = 4, 2000

// A soak is the sites' gateways, and then two reflectors.
type soak struct {
	t      *testing.T
	random *rand.Rand
	nodes  []*soakNode
}

func startSoak(t *testing.T) *soak {
	s := &soak{t: t, random: rand.New(rand.NewPCG(*soakSeed, 0))}
	core := lab.NewLAN(t)
	quickBGP := strings.NewReplacer("connect_retry", "hold_time = 3\nconnect_retry", "[bgp]", "[bgp]\nrestart_time = 5\nend_of_rib_delay = 5")
	for n := 1; n <= soakSites+2; n++ {
		node := &soakNode{host: lab.NewHost(t)}
		core.Attach(t, node.host, fmt.Sprintf("core 192.0.2.%d/24", n))
		if n > soakSites {
			node.config = strings.ReplaceAll(lab.CoreConfig(n, 1, 2, 3, 4), "connect_retry", "route_reflector_client = true\nconnect_retry")
		} else {
			node.config = lab.CoreConfig(n, soakSites+1, soakSites+2) + fmt.Sprintf("[[vpn]]\nname = 'blue'\nrd = '65000:%d'\nroute_targets = '65000:1'\n"+
				"[vpn.msdp]\nlocal_address = '127.0.0.9'\nhold_time = 3\n%speer = [{ address = '127.0.0.%[1]d' }]\n", n, lab.QuickMSDP)
			node.rp = lab.StartCRP(t, node.host, lab.IP(fmt.Sprint("127.0.0.", n)), lab.Endpoint("127.0.0.9:639"))
		}
		node.config = quickBGP.Replace(node.config)
		node.Gateway = lab.StartGateway(t, node.host, node.config)
		s.nodes = append(s.nodes, node)
	}
	return s
}

// churn makes a random half of one site's sources the active ones.
func (s *soak) churn() {
	i := s.random.IntN(soakSites)
	site := s.nodes[i]
	all := lab.Flows(i*soakSourcesPerSite, soakSourcesPerSite)
	site.sources = slices.DeleteFunc(all, func(lab.Flow) bool { return s.random.IntN(2) == 0 })
	site.rp.Announce(site.sources...)
}

// A soakFault harms a node, and returns its cure.
type soakFault func(*soakNode) (cure func())

func (s *soak) dropPackets(match string) soakFault {
	return func(n *soakNode) func() {
		n.host.Shell(s.t, "nft 'add table inet f; add chain inet f c { type filter hook input priority 0; }; add rule inet f c %s drop'", match)
		return func() { n.host.Shell(s.t, "nft delete table inet f") }
	}
}

func (s *soak) stopWith(signal syscall.Signal) soakFault {
	return func(n *soakNode) func() {
		n.Stop(signal)
		return n.Restart
	}
}

func (s *soak) pause(n *soakNode) (cure func()) {
	n.Signal(syscall.SIGSTOP)
	return func() { n.Signal(syscall.SIGCONT) }
}

func (s *soak) cutLink(n *soakNode) (cure func()) {
	n.host.Shell(s.t, "ip link set core down")
	return func() { n.host.Shell(s.t, "ip link set core up") }
}

func (s *soak) misconfigure(n *soakNode) (cure func()) {
	changes := []struct{ from, to string }{
		{"rd = '65000:", "rd = '65001:"},
		{"route_targets = '65000:1'", "route_targets = '65000:2'"},
		{"hold_time = 3", "hold_time = 6"},
		{"name = 'blue'", "name = 'red'"},
		{"[vpn.msdp]", "convert.filter_to_bgp = [{ action = 'deny', group = '239.1.0.0/17' }]\n[vpn.msdp]"},
	}
	change := changes[s.random.IntN(len(changes))]
	n.Reload(strings.Replace(n.config, change.from, change.to, 1))
	return func() { n.Reload(n.config) }
}

// causeFaults harms and cures random nodes for a while, then cures them all. It returns how often each fault came.
func (s *soak) causeFaults(d time.Duration) map[string]int {
	faults := map[string]soakFault{
		"partition": s.dropPackets("iifname core"),
		"MSDP cut":  s.dropPackets("tcp dport 639"),
		"loss":      s.dropPackets("numgen random mod 100 < 30"),
		"kill -9":   s.stopWith(syscall.SIGKILL),
		"stop":      s.stopWith(syscall.SIGTERM),
		"upgrade":   s.stopWith(syscall.SIGUSR2),
		"SIGSTOP":   s.pause,
		"link down": s.cutLink,
		"reload":    s.misconfigure,
	}
	names := slices.Sorted(maps.Keys(faults))
	counts := map[string]int{}
	cures := make([]func(), len(s.nodes))

	for end := time.Now().Add(d); time.Now().Before(end); {
		s.churn()
		i := s.random.IntN(len(s.nodes))
		if cures[i] != nil {
			cures[i]()
			cures[i] = nil
		} else if s.random.IntN(2) == 0 {
			name := names[s.random.IntN(len(names))]
			cures[i] = faults[name](s.nodes[i])
			counts[name]++
		}
		time.Sleep(time.Duration(s.random.IntN(1000)) * time.Millisecond)
	}

	for _, cure := range cures {
		if cure != nil {
			cure()
		}
	}
	return counts
}

// agreesWith reports whether a site's table holds all sources, and its C-RP is being told of the other sites'.
func (n *soakNode) agreesWith(truth []lab.Flow) bool {
	bySource := func(a, b lab.Flow) int { return a.Source.Compare(b.Source) }
	var held []lab.Flow
	for _, s := range n.Sources("") {
		held = append(held, lab.Flow{Source: s.Source, Group: s.Group})
	}
	slices.SortFunc(held, bySource)

	remote := slices.DeleteFunc(slices.Clone(truth), func(f lab.Flow) bool {
		_, own := slices.BinarySearchFunc(n.sources, f, bySource)
		return own
	})
	told := n.rp.HeardSince(time.Now().Add(-3 * time.Second))
	return slices.Equal(held, truth) && slices.Equal(told, remote)
}

// TestSoak runs four sites behind two reflectors through random faults, and then compares each with the truth.
func TestSoak(t *testing.T) {
	lab.Long(t)
	lab.Need(t, "nft")
	t.Parallel()
	s := startSoak(t)
	sites, reflectors := s.nodes[:soakSites], s.nodes[soakSites:]
	counts := s.causeFaults(*soakTime)
	cured := time.Now()

	var truth []lab.Flow
	for _, n := range sites {
		truth = append(truth, n.sources...)
	}
	disagrees := func(n *soakNode) bool { return !n.agreesWith(truth) }
	lab.Eventually(t, "every site's table and C-RP match the truth", func() bool { return !slices.ContainsFunc(sites, disagrees) })
	t.Logf("faults: %v; all %d sources right at all sites %v after the last cure", counts, len(truth), time.Since(cured).Round(100*time.Millisecond))

	for _, n := range reflectors {
		lab.Eventually(t, "the reflector holds no route too many", func() bool { return len(n.Routes("")) == len(truth)+soakSites }) // and each site's address
	}
	for i, n := range s.nodes {
		resident, _ := n.Resident()
		t.Logf("node %d: %d MiB, %v goroutines, %v descriptors", i+1, resident>>20, n.Metric("go_goroutines"), n.Metric("process_open_fds"))
	}
}
