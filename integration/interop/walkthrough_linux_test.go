package interop

import (
	"flag"
	"regexp"
	"strings"
	"testing"
	"time"

	"sagw/integration/lab"
)

var updateWalkthrough = flag.Bool("update-walkthrough", false, "rewrite the output that "+walkthroughPage+" shows")

const (
	walkthroughPage = "docs/tutorial.md"
	sourceMarker    = "<!-- The test registers the source here. -->"
)

var (
	walkthroughStep = regexp.MustCompile("(?s)```console\n.*?```|" + regexp.QuoteMeta(sourceMarker))
	promptLine      = regexp.MustCompile(`(?m)^([a-z-]+)[$#] (.*)\n`)
	// Only these may be run again while the network settles.
	readOnlyCommand = regexp.MustCompile(`^(sagw )?(show|explain) `)
	// Dates, clock times, durations, and how often something has happened so far.
	timeDependent = regexp.MustCompile(`\b\d{4}-\d\d-\d\d[T ][\d:.]+(Z|[+-][\d:]+)?|\b\d\d:\d\d:\d\d\b|\b(\d+(\.\d+)?(ms|h|m|s))+\b|\b\d+ times\b`)
)

// TestWalkthrough follows the page from top to bottom, as its reader would.
func TestWalkthrough(t *testing.T) {
	t.Parallel()
	w := newWalkthrough(t)
	page := walkthroughStep.ReplaceAllStringFunc(lab.ReadProjectFile(t, walkthroughPage), func(step string) string {
		if step == sourceMarker {
			registerWith(t, w.routers["rp-a"], lab.NewDR(t, w.firstHop, false), lab.IP("198.51.100.9"), lab.Camera)
			return step
		}
		return w.runBlock(step)
	})

	// These hold whatever the page shows, so that an update cannot record a network that does not work.
	lab.Eventually(t, "rp-b has the source from gw-b", func() bool { return w.routers["rp-b"].RPOf(lab.Camera) == "198.51.100.9" })
	lab.ExpectText(t, w.run("gw-b", "sagw show sources --json"), `"10\.1\.0\.10"`)

	if *updateWalkthrough && !t.Failed() {
		lab.WriteFile(t, lab.Root(), walkthroughPage, page)
	}
}

func TestWalkthroughIgnoresOnlyTimesAndWidths(t *testing.T) {
	const shown = "blue  10.1.0.10  65000:100  2m29s  00:00:04  7\n"
	for got, same := range map[string]bool{
		"blue 10.1.0.10      65000:100 3s 00:01:10 7\n":  true,
		"blue  10.1.0.11  65000:100  2m29s  00:00:04  7": false,
		"blue  10.1.0.10  65000:101  2m29s  00:00:04  7": false,
		"blue  10.1.0.10  65000:100  2m29s  00:00:04  8": false,
		"blue  10.1.0.10  65000:100  -      00:00:04  7": false,
		"blue  10.1.0.10\n65000:100  2m29s  00:00:04  7": false,
	} {
		if sameButForTimes(got, shown) != same {
			t.Errorf("%q and %q: want same = %v", got, shown, same)
		}
	}
}

func sameButForTimes(a, b string) bool {
	essence := func(output string) string {
		var lines []string
		for line := range strings.Lines(strings.TrimSpace(output)) {
			words := strings.Fields(timeDependent.ReplaceAllString(line, "TIME"))
			lines = append(lines, strings.Join(words, " "))
		}
		return strings.Join(lines, "\n")
	}
	return essence(a) == essence(b)
}

// A walkthrough is the network of the page, with its machines under the names in the prompts.
type walkthrough struct {
	t        *testing.T
	firstHop lab.Host
	routers  map[string]*lab.FRR
	gateways map[string]gatewayShell
}

func newWalkthrough(t *testing.T) *walkthrough {
	firstHop, rpA, gwA, gwB, rpB := lab.NewHost(t), lab.NewHost(t), lab.NewHost(t), lab.NewHost(t), lab.NewHost(t)
	lab.Link(t, firstHop, "eth0 10.1.0.2/24", rpA, "eth1 10.1.0.1/24")
	lab.Link(t, rpA, "eth0 198.51.100.9/24", gwA, "site 198.51.100.2/24")
	lab.Link(t, gwA, "core 192.0.2.1/24", gwB, "core 192.0.2.2/24")
	lab.Link(t, gwB, "site 203.0.113.2/24", rpB, "eth0 203.0.113.9/24")
	lab.Link(t, rpB, "eth1 10.2.0.1/24", lab.NewHost(t), "eth0 10.2.0.2/24")
	firstHop.Shell(t, "ip route add default via 10.1.0.1")

	gatewayConfigs, routerConfigs := lab.CodeBlocks(t, walkthroughPage, "toml"), lab.CodeBlocks(t, walkthroughPage, "frr")
	if len(gatewayConfigs) != 2 || len(routerConfigs) != 2 {
		t.Fatalf("the page has %d configs of gateways and %d of RPs, want two of each", len(gatewayConfigs), len(routerConfigs))
	}
	w := &walkthrough{
		t: t, firstHop: firstHop,
		routers: map[string]*lab.FRR{
			"rp-a": lab.StartCustomerRP(t, rpA, routerConfigs[0]),
			"rp-b": lab.StartCustomerRP(t, rpB, routerConfigs[1]),
		},
		gateways: map[string]gatewayShell{
			"gw-a": newGatewayShell(t, gwA, gatewayConfigs[0]),
			"gw-b": newGatewayShell(t, gwB, gatewayConfigs[1]),
		},
	}
	for _, router := range w.routers {
		router.WaitFor("show ip msdp peer", "listen") // or a gateway would show its refused first attempt
	}
	return w
}

// runBlock runs the commands of a console block, and returns the block with their present output.
func (w *walkthrough) runBlock(block string) string {
	body := strings.TrimSuffix(strings.TrimPrefix(block, "```console\n"), "```")
	outputs := promptLine.Split(body, -1)
	if outputs[0] != "" {
		w.t.Fatalf("this block does not start with a prompt:\n%s", block)
	}

	updated := "```console\n"
	for i, match := range promptLine.FindAllStringSubmatch(body, -1) {
		line, machine, command, shown := match[0], match[1], match[2], outputs[i+1]
		updated += line + w.follow(machine, command, shown)
	}
	return updated + "```"
}

// follow runs a command, and returns the output that the page should show for it.
func (w *walkthrough) follow(machine, command, shown string) string {
	got := w.run(machine, command)
	if readOnlyCommand.MatchString(command) {
		got = w.repeat(machine, command, got, shown)
	}

	if sameButForTimes(got, shown) {
		return shown
	}
	if !*updateWalkthrough {
		w.t.Fatalf("on %s, %q printed\n%s\nbut the page shows\n%s\nIf that change is meant, run this test with -update-walkthrough.",
			machine, command, got, shown)
	}
	return got
}

// repeat runs a command until its output is the page's. An update has no output to wait for, so it waits for quiet.
func (w *walkthrough) repeat(machine, command, got, shown string) string {
	const quietTime = 3 * time.Second
	began, changed := time.Now(), time.Now()
	for time.Since(began) < lab.Patience {
		done := sameButForTimes(got, shown)
		if *updateWalkthrough {
			done = time.Since(changed) > quietTime
		}
		if done {
			break
		}

		time.Sleep(100 * time.Millisecond)
		previous := got
		got = w.run(machine, command)
		if !sameButForTimes(got, previous) {
			changed = time.Now()
		}
	}
	return got
}

func (w *walkthrough) run(machine, command string) string {
	if router, ok := w.routers[machine]; ok {
		return router.Show(command)
	}
	shell, ok := w.gateways[machine]
	if !ok {
		w.t.Fatalf("the network has no machine %s", machine)
	}

	if daemon, inBackground := strings.CutSuffix(command, " &"); inBackground {
		shell.start(w.t, daemon)
		return ""
	}
	return shell.run(w.t, command)
}
