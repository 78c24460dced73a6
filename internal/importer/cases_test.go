package importer

import (
	"fmt"
	"strings"
	"testing"
)

const (
	iosPeer   = "ip cef\nip msdp peer 10.0.0.2 connect-source Loopback0\ninterface Loopback0\n ip address 10.0.0.1 255.255.255.255\n"
	iosFilter = iosPeer + "ip msdp sa-filter in 10.0.0.2 "
	xrPeer    = "router msdp\n peer 10.0.0.2\n  connect-source Loopback0\n"
	nxosPeer  = "feature msdp\nip msdp peer 10.0.0.2 connect-source loopback0\n"
	junosPeer = "set protocols msdp peer 10.0.0.2 local-address 10.0.0.1\n"
	junosTerm = junosPeer + "set protocols msdp import p\nset policy-options policy-statement p term t "

	noFilter   = "\nfilter_in = \"FILL IN\""
	noPassword = " <removed>\npassword_file = \"FILL IN\""
)

// cases pair a config with a part of its output.
var cases = map[string]struct{ input, want string }{
	"undefined list":      {iosFilter + "list 101", "in:5: ip msdp sa-filter in 10.0.0.2 list 101" + noFilter},
	"standard list":       {iosFilter + "list 1\naccess-list 1 permit 239.0.0.0 0.0.0.255", noFilter},
	"entry with a port":   {iosFilter + "list 101\naccess-list 101 deny udp any any eq 5", "in:6: access-list 101 deny udp any any eq 5"},
	"object group":        {iosFilter + "list A\nip access-list extended A\n deny ip object-group B any", noFilter},
	"scattered wildcard":  {iosFilter + "list 101\naccess-list 101 deny ip 0.0.0.1 255.255.255.0 any", "needs more than 1024 prefixes"},
	"AS path":             {iosFilter + "route-map M\nroute-map M permit 10\n match as-path 1", "in:7: match as-path 1"},
	"lost indentation":    {iosFilter + "route-map M\nroute-map M permit 10\nmatch as-path 1", noFilter},
	"removed entry":       {iosFilter + "list A\nip access-list extended A\n 10 permit ip any any\n no 10", noFilter},
	"filter without deny": {iosFilter + "list 101\naccess-list 101 permit ip any any", `because "101" permits every SA`},
	"default boundary":    {iosFilter + "list default_boundary\nip access-list extended default_boundary\n deny ip any any", `filter_in = "default_boundary_1"`},
	"reserved name":       {iosFilter + "list domain_local\nip access-list extended domain_local\n deny ip any any", `filter_in = "domain_local_1"`},
	"unknown peer":        {iosPeer + "ip msdp sa-limit 10.0.0.3 5", "no peer with this address\n#   in:5:"},
	"peer by name":        {iosPeer + "ip msdp peer rp.example.net", "in:5: ip msdp peer rp.example.net"},
	"refused value":       {iosPeer + "ip msdp keepalive 10.0.0.2 1 2", "# FILL IN: sagw refuses this"},
	"RP list lengths":     {iosPeer + "ip msdp default-peer 10.0.0.2 prefix-list P\nip prefix-list P permit 10.0.0.0/8", `rpf_for = "FILL IN"`},
	"IOS password":        {iosPeer + "ip msdp password peer 10.0.0.2 7 HUSH", "ip msdp password" + noPassword},
	"secret in prose":     {iosPeer + "ip msdp description 10.0.0.2 call us, password HUSH", `"call us, password <removed>"`},
	"hostile description": {iosPeer + "ip msdp description 10.0.0.2 \"\\ \x1b[31m\u202e\xff[x]", `description = "\"\\ ?[x]"`},
	"typed commands": {
		"R1(config)#interface Loopback 0\nR1(config-if)#ip address 10.0.0.1 255.0.0.0\nR1(config)#ip msdp peer 10.9.9.9 connect-source lo0\n",
		`local_address = "10.0.0.1"`,
	},

	"XR password":    {xrPeer + "  password encrypted HUSH", "password" + noPassword},
	"XR both lists":  {xrPeer + "  sa-filter in list A\n  sa-filter in rp-list B", "in:5: sa-filter in rp-list B" + noFilter},
	"XR on one line": {xrPeer + "router msdp peer 10.0.0.2 shutdown", "in:4: router msdp peer 10.0.0.2 shutdown"},
	"XR stray line":  {xrPeer + "junk\n  sa-filter in list A", "in:5: sa-filter in list A"},
	"BGP password": {
		xrPeer + "router bgp 1\n neighbor 10.0.0.9\n  password clear HUSH\n  address-family ipv6 mvpn", "in:6: password" + noPassword,
	},

	"NX-OS password": {nxosPeer + "ip msdp password 10.0.0.2 3 HUSH", noPassword},
	"automatic RD":   {"feature msdp\nvrf context a\n  rd auto\n  ip msdp peer 10.0.0.2", "in:3: rd auto\nrd = \"FILL IN\""},
	"sources in a prefix list": {
		nxosPeer + "ip msdp sa-policy 10.0.0.2 prefix-list P in\nip prefix-list P seq 5 deny 10.0.0.0/8 le 32", noFilter,
	},
	"two RPs for a prefix": {nxosPeer + "ip pim rp-address 10.0.0.1\nip pim rp-address 10.0.0.2", `groups = "FILL IN"`},

	"IOS Auto-RP":       {iosPeer + "ip pim autorp listener", "in:5: ip pim autorp listener\ninterfaces = \"FILL IN\""},
	"IOS candidate BSR": {iosPeer + "ip pim bsr-candidate Loopback0 30", "or mapping agent\n#   in:5: ip pim bsr-candidate"},
	"NX-OS listens":     {nxosPeer + "ip pim bsr listen forward\nip pim auto-rp listen", `rp_discovery = ["bsr", "auto_rp"]`},
	"XR BSR":            {xrPeer + "router pim\n address-family ipv4\n  auto-rp listen disable\n  bsr candidate-rp 10.0.0.1", `rp_discovery = ["bsr"]`},
	"EOS BSR":           {"! device: a (DCS, EOS-4.28)\nrouter msdp\n   peer 10.0.0.2\nrouter pim bsr\n   ipv4\n      candidate Loopback0", `rp_discovery = ["bsr"]`},
	"FRR Auto-RP":       {"router pim\n msdp peer 10.0.0.2 source 10.0.0.1\n autorp discovery", `rp_discovery = ["auto_rp"]`},
	"Junos RP discovery": {
		junosPeer + "set protocols pim rp auto-rp discovery\nset protocols pim rp bootstrap family inet priority 3", `rp_discovery = ["bsr", "auto_rp"]`,
	},

	"FRR's saved timers": {"ip msdp timers 75 60 1\nip msdp peer 10.0.0.2 source 10.0.0.1", `keepalive_interval = "60s"`},
	"FRR password":       {"ip msdp peer 10.0.0.2 source 10.0.0.1\nip msdp peer 10.0.0.2 password HUSH", noPassword},
	"FRR shutdown":       {"router pim\n msdp peer 10.0.0.2 source 10.0.0.1\n msdp shutdown", "shutdown = true"},

	"Junos password":   {junosPeer + `set protocols msdp peer 10.0.0.2 authentication-key "$9$HUSH"`, "authentication-key\npassword_file"},
	"inactive secret":  {"protocols { msdp { peer 10.0.0.2 {\ninactive: authentication-key\n\"HUSH\"; } } }", "authentication-key <removed>"},
	"undefined policy": {junosPeer + "set protocols msdp import p", noFilter},
	"interface":        {junosTerm + "from interface ge-0/0/0.0", noFilter},
	"default action":   {junosTerm + "then default-action reject", noFilter},
	"walkup":           {junosTerm + "then reject\nset policy-options defaults route-filter walkup", noFilter},
	"undefined group":  {junosPeer + "set apply-groups g", "the group is not in the input"},
	"logical system":   {junosPeer + "set logical-systems a protocols msdp peer 10.0.0.3", "in:2: logical-systems a protocols msdp peer 10.0.0.3"},
	"edit level":       {"[edit protocols msdp]\nme@mx# set peer 10.0.0.2 default-peer\n", "default_peer = true"},
	"first group wins": {
		junosPeer + "set groups a protocols msdp hold-time 80\nset groups b protocols msdp hold-time 90\nset apply-groups [ b a ]", `hold_time = "90s"`,
	},
	"excepted group": {
		junosPeer + "set groups a protocols msdp peer <*> hold-time 80\nset groups b protocols msdp peer <10.*> hold-time 90\n" +
			"set apply-groups [ b a ]\nset protocols msdp peer 10.0.0.2 apply-groups-except b", `hold_time = "80s"`,
	},
}

func TestCases(t *testing.T) {
	for name, c := range cases {
		t.Run(name, func(t *testing.T) {
			got := mustImport(t, "in", c.input).TOML
			if !strings.Contains(got, c.want) {
				t.Errorf("%q is not in:\n%s", c.want, got)
			}
		})
	}
}

func TestAWholeConfigMayStandInAGroup(t *testing.T) {
	var b strings.Builder
	b.WriteString(junosTerm + "then reject\nset apply-groups g\n")
	b.WriteString("set groups g policy-options policy-statement p term t from prefix-list l\n")
	for i := range 8192 {
		fmt.Fprintf(&b, "set groups g policy-options prefix-list l 239.0.%d.%d/32\n", i/256, i%256)
	}

	got := mustImport(t, "in", b.String()).TOML
	if !strings.Contains(got, `{ action = "deny", group = ["239.0.0.0/19"] }`) {
		t.Errorf("got:\n%.1000s", got)
	}
}

func TestTangledListsAreLeftToTheOperator(t *testing.T) {
	var b strings.Builder
	b.WriteString(iosFilter + "route-map M\nroute-map M permit 10\n match ip address 101\n")
	for i := range 4000 {
		action := []string{"deny", "permit"}[i%2]
		fmt.Fprintf(&b, "access-list 101 %s ip host 10.0.%d.%d any\n", action, i/256, i%256)
	}

	got := mustImport(t, "in", b.String()).TOML
	if !strings.Contains(got, "too tangled") || !strings.Contains(got, noFilter) {
		t.Errorf("got:\n%.1000s", got)
	}
}
