package lab

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

const frrDir = "/usr/lib/frr/"

// FRR is zebra with one routing daemon, and perhaps bfdd or staticd.
type FRR struct {
	*Process
	t   T
	dir string
}

// StartFRR runs pimd or bgpd on a host.
func StartFRR(t T, h Host, daemon, config string) *FRR {
	t.Helper()
	f := startZebra(t, h, daemon)
	f.Process = f.start(h, daemon, config)
	return f
}

// StartCustomerRP runs pimd and staticd, and enters a config as an operator would.
func StartCustomerRP(t T, h Host, config string) *FRR {
	t.Helper()
	f := StartFRR(t, h, "pimd", "")
	f.start(h, "staticd", "")
	f.Configure(config)
	return f
}

// StartFRRWithBFD runs bfdd, and then bgpd.
func StartFRRWithBFD(t T, h Host, bfdConfig, bgpConfig string) *FRR {
	t.Helper()
	f := startZebra(t, h, "bfdd")
	f.start(h, "bfdd", bfdConfig, "--bfdctl", f.dir+"/bfdd.sock")
	f.Process = f.start(h, "bgpd", bgpConfig)
	return f
}

func startZebra(t T, h Host, forDaemon string) *FRR {
	t.Helper()
	Need(t, "root", frrDir+forDaemon, "vtysh")
	f := &FRR{t: t, dir: TempDir(t)}
	Check(t, os.Chmod(f.dir, 0o777))
	f.start(h, "zebra", "ip nht resolve-via-default\n")
	return f
}

func (f *FRR) start(h Host, name, config string, more ...string) *Process {
	f.t.Helper()
	args := []string{
		"-f", WriteFile(f.t, f.dir, name+".conf", config), "-P", "0", "-z", f.dir + "/z",
		"--vty_socket", f.dir, "-i", f.dir + "/" + name + ".pid", "--log", "stdout", "--log-level", "warnings",
	}
	p := h.Start(f.t, frrDir+name, append(args, more...)...)
	Eventually(f.t, name+" has started", func() bool { _, err := os.Stat(filepath.Join(f.dir, name+".vty")); return err == nil })
	return p
}

// Show runs a command.
func (f *FRR) Show(command string) string {
	f.t.Helper()
	out, err := Loopback.Run("vtysh", "--vty_socket", f.dir, "-c", command)
	if err != nil {
		f.t.Fatalf("vtysh %s: %v\n%s", command, err, out)
	}
	return out
}

// Configure enters lines in configuration mode.
func (f *FRR) Configure(lines string) {
	f.t.Helper()
	f.Show("configure terminal\n" + strings.TrimSpace(lines))
}

// WaitFor waits until the output of a command holds all the texts.
func (f *FRR) WaitFor(command string, texts ...string) {
	f.t.Helper()
	for _, text := range texts {
		Eventually(f.t, "FRR's "+command+" has "+text, func() bool { return strings.Contains(f.Show(command), text) })
	}
}

// RPOf returns the RP under which FRR's SA cache holds a flow, or nothing.
func (f *FRR) RPOf(flow Flow) string {
	f.t.Helper()
	return f.SACache()[flow]
}

// SACache returns the RP of each flow in the SA cache. FRR writes "-" for its own sources.
func (f *FRR) SACache() map[Flow]string {
	f.t.Helper()
	var cache map[netip.Addr]map[netip.Addr]struct{ RP string }
	out := f.Show("show ip msdp sa json")
	Check(f.t, json.Unmarshal([]byte(out[max(0, strings.IndexByte(out, '{')):]), &cache))
	rps := map[Flow]string{}
	for group, sources := range cache {
		for source, sa := range sources {
			rps[Flow{source, group}] = sa.RP
		}
	}
	return rps
}

// StartFRRAsRP starts FRR at 172.16.n.9 with MSDP peers on that subnet. Its address is the highest, so it listens.
func StartFRRAsRP(t *testing.T, h Host, n int, peers ...int) *FRR {
	config := fmt.Sprintf("interface site\n ip pim\nip pim rp 172.16.%d.9 224.0.0.0/4\nip msdp timers 60 75 1\n", n)
	for _, peer := range peers {
		config += fmt.Sprintf("ip msdp peer 172.16.%d.%d source 172.16.%[1]d.9\n", n, peer)
	}
	return StartFRR(t, h, "pimd", config)
}
