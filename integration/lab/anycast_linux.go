package lab

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

const SharedRP = "192.0.2.99"

// AnycastFRR is a router with the shared RP address, whose one MSDP peer is its gateway.
func AnycastFRR(site int) string {
	return fmt.Sprintf("interface lo\n ip pim\ninterface lan\n ip pim\ninterface site\n ip pim\n"+
		"ip pim rp %s 224.0.0.0/4\nip msdp peer 172.16.%d.1 source 172.16.%[2]d.9\n", SharedRP, site)
}

// An AnycastSite is a sender, FRR as its RP, and a gateway with the config of the manual.
type AnycastSite struct {
	Sender  Host
	FRR     *FRR
	Gateway *Gateway
	Config  string
	address string // of the gateway, towards FRR
}

func NewAnycastSite(t *testing.T, core LAN, n int) AnycastSite {
	s := AnycastSite{Sender: NewHost(t), address: fmt.Sprintf("172.16.%d.1", n)}
	router, host := NewHost(t), NewHost(t)
	Link(t, s.Sender, "lan 10.1.0.10/24", router, "lan 10.1.0.1/24")
	Link(t, router, fmt.Sprintf("site 172.16.%d.9/24", n), host, "site "+s.address+"/24")
	core.Attach(t, host, fmt.Sprintf("core 192.0.2.%d/24", n))
	s.Sender.Shell(t, "ip route add default dev lan")
	router.Shell(t, "ip addr add %s/32 dev lo", SharedRP)

	s.FRR = StartFRR(t, router, "pimd", AnycastFRR(n))
	others := slices.DeleteFunc([]int{1, 2, 3}, func(other int) bool { return other == n })
	toSite := strings.NewReplacer("172.16.1.", fmt.Sprintf("172.16.%d.", n), `"192.0.2.1:1"`, fmt.Sprintf(`"192.0.2.%d:1"`, n))
	example := CodeBlocks(t, "docs/sources.md", "toml")[0]
	vpn := example[strings.Index(example, "[[vpn]]"):]
	s.Config = CoreConfig(n, others...) + toSite.Replace(vpn)
	s.Gateway = StartGateway(t, host, s.Config)
	return s
}

func (s AnycastSite) HasFromGateway(flow Flow) func() bool {
	return func() bool { return s.FRR.RPOf(flow) == s.address }
}
