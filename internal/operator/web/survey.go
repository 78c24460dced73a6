package web

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"

	"sagw/internal/drop"
	"sagw/internal/operator/api"
	"sagw/internal/operator/metrics"
)

// A survey is one pass over all VPNs and peers. It does not change once it is taken.
type survey struct {
	status   api.Status
	totals   totals
	causes   []*cause
	drops    []dropped
	bgpPeers []api.Peer
	vpns     []*vpnLine          // the worst first
	notices  map[string][]notice // by VPN
}

// A notice is something that is wrong with a VPN itself, and not with one of its peers.
type notice struct {
	Severity severity   `json:"severity"`
	Text     string     `json:"text"`
	For      netip.Addr `json:"for,omitzero"`
	Joins    int        `json:"joins,omitempty"`
}

type totals struct {
	VPNs          int       `json:"vpns"`
	VPNsInTrouble int       `json:"vpns_in_trouble"`
	BGP           peerCount `json:"bgp"`
	MSDP          peerCount `json:"msdp"`
	PIMNeighbors  int       `json:"pim_neighbors"`
	Sources       int       `json:"sources"`
	Joins         int       `json:"joins"`
	JoinsWaiting  int       `json:"joins_waiting"`
}

type peerCount struct {
	Up       int `json:"up"`
	Down     int `json:"down"`
	Shutdown int `json:"shutdown"`
	NoMVPN   int `json:"no_mvpn,omitempty"` // of those that are up
}

func (c *peerCount) add(p *api.Peer) {
	switch p.State {
	case api.Established:
		c.Up++
	case api.Shutdown:
		c.Shutdown++
	default:
		c.Down++
	}
	if p.NoMVPN {
		c.NoMVPN++
	}
}

// A vpnLine is a VPN as the list shows it.
type vpnLine struct {
	Name        string   `json:"name"`
	Description string   `json:"description,omitempty"`
	Sources     int      `json:"sources"`
	Joins       int      `json:"joins"`
	Severity    severity `json:"severity"`
	// Trouble counts what is wrong, by kind.
	Trouble map[kind]int `json:"trouble,omitempty"`

	causes     []string // the IDs that select it
	searchText string
}

func (v *vpnLine) findBy(texts ...string) {
	v.searchText += strings.ToLower(strings.Join(texts, "\n")) + "\n"
}

// dropped is the count of one reason, over the gateway and all its VPNs.
type dropped struct {
	Reason api.Reason `json:"reason"`
	Count  uint64     `json:"count"`
	VPNs   int        `json:"vpns"`
}

// A surveyor holds a survey while it is taken.
type surveyor struct {
	survey
	lines       map[string]*vpnLine
	causesByID  map[string]*cause
	dropsByName map[string]dropped
}

func takeSurvey(b metrics.Gateway) *survey {
	s := surveyor{lines: map[string]*vpnLine{}, causesByID: map[string]*cause{}, dropsByName: map[string]dropped{}}
	s.notices = map[string][]notice{}
	s.status = b.Status()
	s.record(nil, gatewayFindings(&s.status))
	s.addDrops(nil, s.status.Drops)
	for v := range b.VPNs(api.Filter{}) {
		s.addVPN(&v)
	}
	for p := range b.Peers(api.Filter{}) {
		s.addPeer(&p)
	}

	s.rankCauses()
	s.rankDrops()
	slices.SortStableFunc(s.vpns, func(a, b *vpnLine) int { return cmp.Compare(b.Severity, a.Severity) })
	return new(s.survey)
}

func (s *surveyor) addVPN(v *api.VPN) {
	line := &vpnLine{Name: v.Name, Description: v.Description, Sources: v.Sources, Joins: v.Joins}
	line.findBy(v.Name, v.Description, v.RD)
	line.findBy(slices.Concat(v.ImportTargets, v.ExportTargets)...)
	s.lines[v.Name] = line
	s.vpns = append(s.vpns, line)

	s.totals.VPNs++
	s.totals.Sources += v.Sources
	s.totals.Joins += v.Joins
	for _, name := range reasonsToWait(v) {
		s.totals.JoinsWaiting += v.JoinsWaiting[name]
	}

	findings := vpnFindings(v)
	for _, f := range findings {
		s.notices[v.Name] = append(s.notices[v.Name], notice{Severity: f.kind.severity(), Text: f.text, For: f.peer, Joins: f.joins})
	}
	s.record(line, findings)
	s.addDrops(line, v.Drops)
}

func (s *surveyor) addPeer(p *api.Peer) {
	if p.Protocol == api.BGP {
		s.totals.BGP.add(p)
		s.bgpPeers = append(s.bgpPeers, *p)
		s.record(nil, bgpFindings(p))
		return
	}

	line := s.lines[p.VPN]
	if line == nil {
		return // a reload has just added its VPN
	}
	line.findBy(p.Address.String(), p.Description)
	if p.Protocol == api.PIM {
		s.totals.PIMNeighbors++
		return
	}
	s.totals.MSDP.add(p)
	s.record(line, msdpFindings(p))
}

// addDrops takes a nil line for the gateway's own counts.
func (s *surveyor) addDrops(line *vpnLine, counts map[string]uint64) {
	for name, count := range counts {
		sum := s.dropsByName[name]
		sum.Count += count
		if line != nil {
			sum.VPNs++
			line.causes = append(line.causes, "dropped-"+name)
		}
		s.dropsByName[name] = sum
	}
}

func (s *surveyor) rankDrops() {
	for name, sum := range s.dropsByName {
		sum.Reason = reasonNamed(name)
		s.drops = append(s.drops, sum)
	}
	slices.SortFunc(s.drops, func(a, b dropped) int {
		return cmp.Or(cmp.Compare(b.Count, a.Count), cmp.Compare(a.Reason.Name, b.Reason.Name))
	})
}

func reasonNamed(name string) api.Reason {
	for why := drop.None + 1; why < drop.Count; why++ {
		if why.String() == name {
			return api.ReasonOf(why)
		}
	}
	return api.Reason{Name: name, Text: name}
}
