package interop

import (
	"slices"
	"testing"

	"sagw/integration/lab"
)

// The file is run as it stands. FRR has no route to the other site's RP, and connects because its address is the lower.
func TestExampleConfigWorksBesideFRR(t *testing.T) {
	t.Parallel()
	firstHop, router, host, core := lab.NewHost(t), lab.NewHost(t), lab.NewHost(t), lab.NewHost(t)
	lab.Link(t, firstHop, "eth0 "+firstHopAddress+"/24", router, "eth1 10.1.0.1/24")
	lab.Link(t, router, "eth0 198.51.100.1/24", host, "site 198.51.100.2/24")
	lab.Link(t, host, "core 192.0.2.1/24", core, "core 192.0.2.100/24")
	firstHop.Shell(t, "ip route add default via 10.1.0.1")

	gateway := newGatewayShell(t, host, lab.ReadProjectFile(t, "config.toml.example"))
	lab.ExpectText(t, gateway.run(t, "sagw check sagw.toml"), `is valid .*warnings: 0\)`)
	gateway.start(t, "sagw run --config sagw.toml 2> sagw.log")
	frr := lab.StartCustomerRP(t, router, "interface eth0\n ip pim\ninterface eth1\n ip pim\nip pim rp 198.51.100.1 224.0.0.0/4\n"+
		quickFRRRetry+"ip msdp peer 198.51.100.2 source 198.51.100.1")
	reflector := lab.StartListener(t, core, lab.IP("192.0.2.100"), lab.Endpoint("192.0.2.1:179"))

	siteRP, withSameRP, withOtherRP := lab.IP("198.51.100.1"), lab.NthFlow(1), lab.NthFlow(2)
	reflector.Send(lab.SARoutes(1, siteRP, 1, withSameRP), lab.SARoutes(1, lab.IP("203.0.113.1"), 1, withOtherRP))
	for _, flow := range []lab.Flow{withSameRP, withOtherRP} {
		lab.Eventually(t, "FRR has the remote source "+flow.Source.String(), func() bool { return frr.RPOf(flow) == "198.51.100.2" })
	}

	registerWith(t, frr, lab.NewDR(t, firstHop, false), siteRP, lab.Camera)
	lab.Eventually(t, "the reflector is sent a route", func() bool { return len(reflector.Events()) > 0 })
	if got, want := reflector.Events(), []lab.RouteEvent{{Flow: lab.Camera, RP: siteRP}}; !slices.Equal(got, want) {
		t.Errorf("the reflector was sent %v, want %v", got, want)
	}
}
