package main

import (
	"bufio"
	"fmt"
	"net"
	"net/netip"
	"time"

	"sagw/integration/lab"
	"sagw/internal/host/sockets"
	"sagw/internal/igmp"
	"sagw/pim"
)

var gatewayOnSite, hostOnSite = ip("172.16.0.9"), ip("172.16.0.1")

func newSite(s *scope) (router, host lab.Host) {
	router, host = lab.NewHost(s), lab.NewHost(s)
	lab.Link(s, router, "site 172.16.0.9/24", host, "site 172.16.0.1/24")
	return router, host
}

func registers(s *scope, r *report) {
	const count = 200_000
	timeOurs := func(s *scope, count int) time.Duration {
		return median(s, min(*runs, 3), func(s *scope) time.Duration {
			router, dr := newSite(s)
			g := newRigOn(s, router, vpnConfig(1, "rp = [{ address = '172.16.0.9' }]\npim.register_rate = 0", ""))
			_, _ = g.msdp.Close(), g.bgp.Close()
			took := timeRegisters(s, dr, count)
			g.WaitSources(count)
			return took
		})
	}
	floor := median(s, min(*runs, 3), func(s *scope) time.Duration {
		router, dr := newSite(s)
		startChild(s, router, echoRole)
		return timeRegisters(s, dr, count)
	})
	ours := timeOurs(s, count)
	rate := func(took time.Duration) string { return thousands(int(count/took.Seconds()/1000) * 1000) }
	r.add(row{
		work:     "Registers, each of a new source and each answered",
		measured: fmt.Sprintf("%s a second; a bare raw socket echoes %s: %.2f of that", rate(ours), rate(floor), ratio(floor, ours)),
		target:   "half", met: ours <= 2*floor, growth: growth(s, count, ours, timeOurs),
	})
}

// timeRegisters keeps a few Registers on their way, since a raw socket drops what it has no room for.
func timeRegisters(s *scope, dr lab.Host, count int) time.Duration {
	const window = 64
	messages := make([][]byte, count)
	for n := range messages {
		f := lab.NthFlow(n)
		message, err := pim.Marshal(&pim.Register{Null: true, Source: f.Source, Group: f.Group}, hostOnSite, gatewayOnSite)
		lab.Check(s, err)
		messages[n] = message
	}
	var conn *net.IPConn
	lab.Check(s, dr.Do(func() (err error) {
		conn, err = net.DialIP("ip4:103", nil, &net.IPAddr{IP: gatewayOnSite.AsSlice()})
		return err
	}))
	defer conn.Close()
	lab.Check(s, conn.SetDeadline(time.Now().Add(lab.Patience)))

	answer, began := make([]byte, 128), time.Now()
	for n := range count + window {
		if n < count {
			_, err := conn.Write(messages[n])
			lab.Check(s, err)
		}
		if n >= window {
			_, err := conn.Read(answer)
			lab.Check(s, err)
		}
	}
	return time.Since(began)
}

func echoLoop(ready func()) {
	conn, err := net.ListenIP("ip4:103", nil)
	exitOn(err)
	ready()
	b := make([]byte, 128)
	for {
		n, from, err := conn.ReadFromIP(b)
		exitOn(err)
		_, err = conn.WriteToIP(b[:n], from)
		exitOn(err)
	}
}

const recordsPerReport = 100

func memberships(s *scope, r *report) {
	const count = 100_000
	const config = "pim = { interfaces = ['site'], igmp = ['site'], max_memberships = 100000000 }\njoins.max_joins = 100000000"
	var added int
	timeOurs := func(s *scope, count int) (took time.Duration) {
		router, host := newSite(s)
		g := newRigOn(s, router, vpnConfig(1, config, ""))
		g.bgp.Send(prefixOfPE(10))
		g.idle()
		added = g.addedBy(func() { took = timeReports(s, host, count, joinsOfOneReport(g.bgp)) })
		return took
	}
	floor := median(s, *runs, func(s *scope) time.Duration {
		router, host := newSite(s)
		_, addr := startChild(s, router, listenerRole)
		out, buffer := lab.Dial(s, router, netip.Addr{}, addr), make([]byte, 64<<10)
		return timeReports(s, host, count, func() error { return awaitBytes(out, recordsPerReport*joinRouteSize, buffer) })
	})
	ours := median(s, min(*runs, 3), func(s *scope) time.Duration { return timeOurs(s, count) })
	r.add(row{
		work:     "100,000 IGMP memberships, each of which makes a join",
		measured: fmt.Sprintf("%s and %d bytes each; a bare loop with a map takes %s", show(ours), added/count, show(floor)),
		growth:   growth(s, count, ours, timeOurs),
	})
}

// joinsOfOneReport returns a function that waits for so many more joins. An UPDATE may hold those of several reports.
func joinsOfOneReport(c *lab.Conn) func() error {
	_ = c.SetReadDeadline(time.Now().Add(lab.Patience))
	due := 0
	return func() error {
		due += recordsPerReport
		for due > 0 {
			message, err := c.ReadBGP()
			if err != nil {
				return err
			}
			due -= routeBytes(message) / joinRouteSize
		}
		return nil
	}
}

func listenOnSite(instance sockets.Instance) (conn *sockets.MembershipConn, err error) {
	var site *net.Interface
	err = instance.Do(func() (err error) {
		site, err = net.InterfaceByName("site")
		return err
	})
	if err != nil {
		return nil, err
	}
	return sockets.ListenMembership(instance, site.Index, false)
}

// timeReports joins source-specific groups. It keeps a few reports on their way, and awaitOne waits for the joins of one.
func timeReports(s *scope, host lab.Host, count int, awaitOne func() error) time.Duration {
	const window = 32
	var reports [][]byte
	for first := 0; first < count; first += recordsPerReport {
		report := &igmp.Report{}
		for n := first; n < first+recordsPerReport; n++ {
			record := igmp.Record{Type: igmp.Allow, Group: nthAddress(ip("232.0.0.0"), 1+n), Sources: []netip.Addr{lab.NthFlow(n).Source}}
			report.Records = append(report.Records, record)
		}
		reports = append(reports, igmp.Marshal(igmp.Packet{Source: hostOnSite, Message: report}))
	}
	conn, err := listenOnSite(host.Instance)
	lab.Check(s, err)
	defer conn.Close()

	began := time.Now()
	for n := range len(reports) + window {
		if n < len(reports) {
			lab.Check(s, conn.Write(reports[n], ip("224.0.0.22")))
		}
		if n >= window {
			lab.Check(s, awaitOne())
		}
	}
	return time.Since(began)
}

func membershipLoop(ready func(), accept func() net.Conn) {
	const headers, recordSize = 24 + 8, 12
	conn, err := listenOnSite(sockets.Instance{})
	exitOn(err)
	ready()
	out := bufio.NewWriter(accept())

	table := map[[recordSize]byte]time.Time{}
	var route [joinRouteSize]byte
	b := make([]byte, 1500)
	for {
		n, err := conn.Read(b)
		exitOn(err)
		now := time.Now()
		for records := b[min(n, headers):n]; len(records) >= recordSize; records = records[recordSize:] {
			table[[recordSize]byte(records)] = now
			_, _ = out.Write(route[:])
		}
		exitOn(out.Flush())
	}
}
