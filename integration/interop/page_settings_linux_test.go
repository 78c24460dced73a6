package interop

import (
	"regexp"
	"strings"
	"testing"

	"sagw/integration/lab"
)

func TestDescriptionsAndShutdownOnThePage(t *testing.T) {
	lab.Need(t, "chromium")
	t.Parallel()
	host := lab.NewHost(t)
	g := lab.StartGateway(t, host, strings.ReplaceAll(`
[bgp]
asn = 65000
router_id = "192.0.2.1"
peer = [{ address = "192.0.2.100", asn = 65000, shutdown = true, description = "core MARKUP" }]
[[vpn]]
name = "blue"
description = "Blue Ltd MARKUP"
rd = "65000:1"
route_targets = "65000:1"
msdp.peer = [{ address = "198.51.100.1", local_address = "198.51.100.9", shutdown = true, description = "head office" }]`, "MARKUP", markup))
	b := startBrowser(t, host)

	b.open(g)
	b.see("#bgp", "core "+regexp.QuoteMeta(markup)+" shutdown")
	b.see("#msdp", "head office shutdown")
	b.see("p.description", "Blue Ltd "+regexp.QuoteMeta(markup))
	b.see("#wrong", "^Nothing is wrong$")
	if b.count("#injected") != 0 {
		t.Error("a description became an element")
	}
}
