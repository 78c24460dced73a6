package simulation

import (
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"time"

	"sagw/internal/bgp"
	"sagw/internal/gateway"
	"sagw/internal/operator/api"
	"sagw/internal/vpn"
)

// A portrait is all that the gateways of a network hold, as sorted lines. It leaves out times and counters of events.
type portrait []string

func (n *network) portrait() (p portrait) {
	for _, node := range n.nodes {
		if node.show != nil {
			for _, line := range node.portrait() {
				p = append(p, node.name+": "+line)
			}
		}
	}
	slices.Sort(p)
	return p
}

func (n *node) portrait() (lines []string) {
	add := func(line []byte, err error) {
		n.network.must(err)
		lines = append(lines, string(line))
	}
	var all api.Filter
	for s := range n.show.Sources(all) {
		s.Expires = time.Time{}
		add(json.Marshal(s))
	}
	for r := range n.show.Routes(all) {
		r.Communities = withoutMarksPast(r.Communities)
		add(json.Marshal(r))
	}
	for j := range n.show.Joins(all) {
		j.Forwarded, j.Traffic = nil, nil
		add(json.Marshal(j))
	}
	for g := range n.show.Groups(all) {
		g.Expires = time.Time{}
		add(json.Marshal(g))
	}
	for v := range n.show.VPNs(all) {
		if v.IGMP != nil {
			v.IGMP.Received, v.IGMP.Sent = nil, nil
		}
		v.ToBGP, v.ToMSDP, v.PIMReceived, v.PIMSent, v.Drops = 0, 0, nil, nil, nil
		v.SAData = nil
		v.RPChanges, v.Restarts = 0, 0
		add(json.Marshal(v))
	}
	for _, a := range n.attachments {
		lines = append(lines, a.planeLines()...)
	}
	return append(lines, n.census()...)
}

// withoutMarksPast leaves out the last byte of a mark, which records what the route was before.
func withoutMarksPast(communities []string) (present []string) {
	for _, c := range communities {
		present = append(present, either(strings.HasPrefix(c, "0x8f01"), c[:len(c)-2], c))
	}
	return present
}

func (a *attachment) planeLines() (lines []string) {
	for _, sg := range a.plane.toCore.keys() {
		lines = append(lines, fmt.Sprint(a, " forwards ", sg, " into the core"))
	}
	for _, sg := range a.plane.toSite.keys() {
		lines = append(lines, fmt.Sprint(a, " forwards ", sg, " out of the core"))
	}
	for _, e := range a.plane.endpoints.keys() {
		lines = append(lines, fmt.Sprint(a, " floods ", e.family.label("flows"), " to ", e.pe))
	}
	return lines
}

// census lists the size of every table, set, map, counter and heap inside the gateway that is not empty. It finds them
// by reflection, so that what a later feature adds is counted without anybody thinking of it.
func (n *node) census() (lines []string) {
	sizes := n.bgp.Sizes()
	if sizes != (bgp.Sizes{}) {
		lines = append(lines, fmt.Sprintf("the BGP table holds %+v", sizes))
	}
	for _, v := range n.gateway.VPNs() {
		c := census{counts: map[string]int64{}, seen: map[uintptr]bool{}}
		v.Inspect(func(gateway.View) { c.walk(v.Name(), reflect.ValueOf(stateOf(v))) })
		for path, count := range c.counts {
			if count != 0 {
				lines = append(lines, fmt.Sprint(path, " holds ", count))
			}
		}
	}
	return lines
}

// stateOf reaches past what the operator is shown. It is for use during Inspect.
func stateOf(v *gateway.VPN) *vpn.VPN {
	return (*vpn.VPN)(reflect.ValueOf(v).Elem().FieldByName("state").UnsafePointer())
}

type census struct {
	counts map[string]int64
	seen   map[uintptr]bool
}

// uncounted are the fields that hold settings, records of the past, caches and scratch memory.
var uncounted = []string{
	"config", "Peer", "static", "staticSources", "view", "journal", "stats", "exports.attrs", "lastAttrs", "scratch", "paths", "groups.Lists",
	"few", "chunks", "pages", "slots", "expected", "spare", "firstFree", "cursor", "blocks", "position", "limiter", "routeRate", "registrar.rate",
	"ownAddresses", "rates", "dr.groups",
	"advertiser.links[].sent", "upstream.isRouted",
	"probes.statuses",    // a copy as of the last news, with sessions that nobody watches; the watches are counted
	"around", "listener", // these only point to other parts
	"index.start", "index.moved", "links.links", "sourceLinks.links",
}

func isCounted(path string) bool {
	return !slices.ContainsFunc(uncounted, func(field string) bool {
		owner, isField := strings.CutSuffix(path, field)
		return isField && strings.HasSuffix(owner, ".")
	})
}

func (c *census) walk(path string, v reflect.Value) {
	if v.Type() == reflect.TypeFor[time.Time]() {
		return
	}
	switch v.Kind() {
	case reflect.Int:
		c.counts[path] += v.Int()
	case reflect.Map:
		c.counts[path] += int64(v.Len())
	case reflect.Slice:
		c.counts[path] += int64(v.Len())
		for i := range v.Len() {
			c.walk(path+"[]", v.Index(i))
		}
	case reflect.Pointer:
		if !v.IsNil() && !c.seen[v.Pointer()] {
			c.seen[v.Pointer()] = true
			c.walk(path, v.Elem())
		}
	case reflect.Struct:
		for i := range v.NumField() {
			field := path + "." + v.Type().Field(i).Name
			if isCounted(field) {
				c.walk(field, v.Field(i))
			}
		}
	}
}

// without returns the lines that the other portrait lacks.
func (p portrait) without(other portrait) string {
	only := slices.DeleteFunc(slices.Clone(p), func(line string) bool { return slices.Contains(other, line) })
	return strings.Join(only, "\n  ")
}
