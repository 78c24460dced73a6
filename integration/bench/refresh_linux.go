package main

import (
	"fmt"
	"time"

	"sagw/integration/lab"
)

// refresh runs two gateways in a row for whole intervals, with the default timers.
func refresh(s *scope, r *report) {
	near := newRig(s, vpnConfig(1, "", ""))
	_ = near.bgp.Close()
	far := lab.StartGateway(s, lab.Loopback, fmt.Sprintf("[bgp]\nasn = 65000\nrouter_id = '192.0.2.2'\nlisten = []\n"+
		"peer = [{ address = '%v', port = %d, asn = 65000, local_address = '127.0.0.4' }]\n", bgpAt.Addr(), bgpAt.Port())+vpnConfig(2, "import_targets = '65000:1'", ""))
	out, input := near.dialMSDP(2), lab.SAs(crpAddress, 120, lab.Flows(0, million)...)
	far.WaitUp(2)
	timeTransfer(s, near.msdp, input, func() error { return awaitSAs(out, million) })
	time.Sleep(4 * time.Second)
	sink, toSink, _ := startRelayChild(s, sinkRole)
	updates := func() uint64 { return far.Peers("")[0].Received["update"] }
	for _, pace := range []struct {
		work  string
		bytes int
	}{
		{"Steady refresh of 1,000,000 sources, in two bursts a second as sagw sends it", 70 * (8 + 120*12)},
		{"The same heard as one message every 7 ms", 8 + 120*12},
	} {
		out.Send(lab.MSDPKeepAlive)
		heard := during(func() { _ = awaitSAs(out, million*95/100) })
		updatesBefore, nearCPU, farCPU, sinkCPU, began := updates(), near.CPU(), far.CPU(), sink.CPU(), time.Now()
		for sent := 0; sent < len(input); sent += pace.bytes {
			for i, c := range []*lab.Conn{near.msdp, toSink} { // apart, so that neither finds the processor awake
				time.Sleep(time.Until(began.Add(time.Minute * time.Duration(sent+i*pace.bytes/2) / time.Duration(len(input)))))
				c.Send(input[sent:min(sent+pace.bytes, len(input))])
			}
		}
		percent := func(used time.Duration) float64 { return 100 * ratio(used, time.Since(began)) }
		hearing, sending, bare := percent(near.CPU()-nearCPU), percent(far.CPU()-farCPU), percent(sink.CPU()-sinkCPU)
		if heard.Err() == nil {
			s.Fatalf("the sources were not all refreshed")
		}
		r.add(row{
			work: pace.work,
			measured: fmt.Sprintf("%.1f%% of a core to send, %.1f%% to hear; a loop that only reads takes %.1f%%; %d UPDATEs",
				sending, hearing, bare, updates()-updatesBefore),
			target: "2% of a core; no BGP traffic", met: max(hearing, sending) < 2 && updates() == updatesBefore,
		})
	}
}
