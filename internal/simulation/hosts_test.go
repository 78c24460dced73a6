package simulation

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"sagw/internal/gateway"
	"sagw/internal/host/sockets"
	"sagw/internal/igmp"
	"sagw/internal/mcast"
	"sagw/internal/vpn/site"
)

// leaveTime is how long a flow may go on after its last host has left.
const leaveTime = 3 * time.Second

// queryCycle is how long it may take until the hosts have repeated what they want (RFC 3376 sections 8.2 and 8.3).
const queryCycle = 135*time.Second + quick

// A member is a receiver that speaks IGMP or MLD. Each gateway of its site has one like it on its spareInterface, where no
// other router is.
type member struct {
	address  netip.Addr
	isOld    bool       // it speaks IGMPv2 or MLDv1
	excluded netip.Addr // a source that it does not want, if any
	isJoined bool       // guarded by the network's lock
}

// addMembers gives a site one host that joins a group, and mostly one that joins another site's channel.
func (n *network) addMembers(c *customer, f family) {
	other := c.vpn.customers[c.hosts.channelSite]
	anySource := &member{address: f.onLink(address(10, 0, 99, 7)), isOld: c.hasOldHost}
	if c.hasExcluder {
		anySource.excluded = f.address(other.host(1))
	}
	n.addMember(c, mcast.SG{Group: f.address(c.hosts.group())}, anySource)
	if other != c {
		n.addMember(c, other.ssmFlow(f), &member{address: f.onLink(address(10, 0, 99, 8))})
	}
}

func (n *network) addMember(c *customer, sg mcast.SG, m *member) {
	r := &receiver{SG: sg, member: m}
	r.joined = n.addTraffic(fmt.Sprint(c.vpn.name, " has a host for ", sg.Group, " at site ", c.site), func() {
		n.locked(func() {
			m.isJoined = r.joined.holds
			for _, a := range c.attachments {
				a.sendIGMP(r, r.change())
			}
		})
	})
	c.receivers = append(c.receivers, r)
}

func (r *receiver) record(kind igmp.RecordType, source netip.Addr) igmp.Message {
	record := igmp.Record{Type: kind, Group: r.Group}
	if source.IsValid() {
		record.Sources = []netip.Addr{source}
	}
	return &igmp.Report{Records: []igmp.Record{record}}
}

// change is what a host says when it has joined or left.
func (r *receiver) change() igmp.Message {
	switch m := r.member; {
	case m.isOld && m.isJoined:
		return &igmp.OldReport{Version: igmp.V2, Group: r.Group}
	case m.isOld:
		return &igmp.Leave{Group: r.Group}
	case r.Source.IsValid():
		return r.record(either(m.isJoined, igmp.Allow, igmp.Block), r.Source)
	case m.isJoined:
		return r.record(igmp.ToExclude, m.excluded)
	}
	return r.record(igmp.ToInclude, netip.Addr{})
}

// current is what a host that has joined answers.
func (r *receiver) current() igmp.Message {
	switch {
	case r.member.isOld:
		return r.change()
	case r.Source.IsValid():
		return r.record(igmp.IsInclude, r.Source)
	}
	return r.record(igmp.IsExclude, r.member.excluded)
}

// An igmpSocket is a gateway.IGMPConn.
type igmpSocket struct {
	attachment *attachment // nil on a link without hosts
	family     family
	inbox      chan []byte
	closed     chan struct{}
}

func newSocketWithoutHosts() *igmpSocket { return &igmpSocket{closed: make(chan struct{})} }

func (m machine) ListenIGMP(instance sockets.Instance, socket site.Socket, _ int) (gateway.IGMPConn, error) {
	if socket.Interface != spareInterface {
		return newSocketWithoutHosts(), nil
	}
	a := m.attachment(instance.Namespace)
	s := &igmpSocket{attachment: a, family: familyOfSocket(socket), inbox: make(chan []byte, 64), closed: make(chan struct{})}
	m.network.locked(func() { a.igmp[s.family] = s })
	return s, nil
}

func (s *igmpSocket) Read(b []byte) (int, error) {
	select {
	case <-s.closed:
		return 0, net.ErrClosed
	case packet := <-s.inbox:
		return copy(b, packet), nil
	}
}

// Write has the hosts answer nearly as late as they may.
func (s *igmpSocket) Write(packet []byte, _ netip.Addr) error {
	p, err := igmp.Parse(packet)
	if errors.Is(err, igmp.ErrIgnored) { // an Advertisement, and no link has a switch to heed it
		return nil
	}
	if err != nil || s.attachment == nil {
		return err
	}
	query, a := p.Message.(*igmp.Query), s.attachment
	time.AfterFunc(query.MaxResponse*9/10, func() { a.node.network.locked(func() { a.answer(s.family, query) }) })
	return nil
}

func (s *igmpSocket) Close() error {
	close(s.closed)
	return nil
}

func (a *attachment) answer(f family, q *igmp.Query) {
	for _, r := range a.customer.receivers {
		isAsked := !q.Group.IsValid() && familyOf(r.Group) == f || q.Group == r.Group
		if isAsked && r.member != nil && r.member.isJoined {
			a.sendIGMP(r, r.current())
		}
	}
}

func (a *attachment) sendIGMP(r *receiver, m igmp.Message) {
	socket := a.igmp[familyOf(r.Group)]
	if socket == nil {
		return
	}
	select {
	case socket.inbox <- igmp.Marshal(igmp.Packet{Source: r.member.address, Message: m}):
	default: // the socket has been closed
	}
}

func (r *receiver) excludes(source netip.Addr) bool {
	return r.member != nil && r.member.excluded == source
}

// delivery returns the kind of promise that a flow reaches the receiver's link, and when it did.
func (r *receiver) delivery(a *attachment, sg mcast.SG) (kind string, _ span) {
	if r.member != nil {
		return "flow to a host", a.plane.toHosts.span(sg)
	}
	return "flow out of the core", a.plane.toSite.span(sg)
}

// checkHostsAreSpared checks that a LAN gets no flow that its hosts have left or excluded.
func (n *network) checkHostsAreSpared(a *attachment) {
	// What an earlier process forwarded stays until the restart is over.
	hasLongRun := *a.node.running
	hasLongRun.settle = routeAfterlife

	for _, r := range a.customer.receivers {
		if r.member == nil {
			continue
		}
		flows := []mcast.SG{r.SG}
		for _, f := range a.customer.vpn.flows {
			flows = append(flows, f.SG)
		}
		for _, sg := range slices.DeleteFunc(flows, func(sg mcast.SG) bool { return sg.Group != r.Group || !sg.Source.IsValid() }) {
			gone := promise{kind: "flow after the last Leave", place: a, sg: sg, span: a.plane.toHosts.span(sg)}
			gone.needs = append(a.hasWillingKernel(), &hasLongRun, r.joined.negated(leaveTime))
			n.expectGone(gone)
			if r.excludes(sg.Source) {
				gone.kind, gone.needs = "flow that a host excludes", append(a.hasWillingKernel(), &hasLongRun, r.joined)
				n.expectGone(gone)
			}
		}
	}
}
