package main

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"sagw/integration/lab"
)

const sourcesPerVPN = 500

// A fleet is a gateway with many VPNs, each with an MSDP peer and its sources.
type fleet struct {
	*rig
	sites         []*lab.Conn
	startUp, load time.Duration
}

func startFleet(s *scope, vpns int) *fleet {
	var config strings.Builder
	var routes []byte
	for n := 1; n <= vpns; n++ {
		config.WriteString(vpnConfig(n, "", ""))
		routes = append(routes, lab.SARoutes(n, remoteRP, 200, lab.Flows(0, sourcesPerVPN)...)...)
	}
	lab.Binary(s) // so that building it is not timed

	began := time.Now()
	f := &fleet{rig: newRig(s, config.String())}
	f.startUp = time.Since(began)

	f.sites = []*lab.Conn{f.msdp}
	for n := 2; n <= vpns; n++ {
		f.sites = append(f.sites, f.dialMSDP(n))
	}
	f.WaitUp(vpns + 1)
	for _, site := range f.sites {
		_, err := site.ReadMSDP()
		lab.Check(s, err)
	}
	f.load = timeTransfer(s, f.bgp, routes, func() (err error) {
		for _, site := range f.sites {
			err = errors.Join(err, awaitSAs(site, sourcesPerVPN))
		}
		return err
	})
	return f
}

// manyVPNs compares 2,000 VPNs with a tenth of them, since ten times as many need more descriptors than most shells allow.
func manyVPNs(s *scope, r *report) {
	var fewBytes int
	fewLoad := once(s, func(s *scope) time.Duration {
		f := startFleet(s, 200)
		fewBytes, _ = settledMemory(f.Gateway)
		return f.load
	})

	f := startFleet(s, 2000)
	resident, _ := settledMemory(f.Gateway)
	r.add(row{
		work: "2,000 VPNs with 500 sources and one MSDP peer each", measured: fmt.Sprintf("%d MB; 200 VPNs take %d MB", resident/1e6, fewBytes/1e6),
		target: "180 MB", met: resident <= 180e6,
	})

	for _, site := range f.sites {
		site.Send(lab.MSDPKeepAlive)
	}
	before := f.CPU()
	time.Sleep(time.Minute)
	idle := 100 * ratio(f.CPU()-before, time.Minute)
	began := time.Now()
	f.Metric("sagw_vpn_up")
	r.add(row{
		work: "Running those 2,000 VPNs",
		measured: fmt.Sprintf("start-up %s; their routes load in %s, and those of 200 VPNs in %s; %.1f%% of a core while only refreshing; a scrape %s",
			show(f.startUp), show(f.load), show(fewLoad), idle, show(time.Since(began))),
	})
}
