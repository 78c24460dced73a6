package lab

import (
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
)

// pimdPath is where scripts/fetch-package unpacks pimd, whose package conflicts with FRR's.
const pimdPath = "/var/cache/sagw-tests/pimd/usr/sbin/pimd"

// A Daemon is a routing daemon with a control program.
type Daemon struct {
	*Process
	t       T
	control []string
}

// StartBIRD runs BIRD on a host. Its commands are those of birdc.
func StartBIRD(t T, h Host, config string) *Daemon {
	t.Helper()
	Need(t, "root", "/usr/sbin/bird", "/usr/sbin/birdc")
	dir := TempDir(t)
	socket := filepath.Join(dir, "bird.ctl")
	path := WriteFile(t, dir, "bird.conf", "log stderr all;\n"+config)

	p := h.Start(t, "/usr/sbin/bird", "-f", "-c", path, "-s", socket)
	p.awaitFile(t, socket)
	return &Daemon{p, t, []string{"/usr/sbin/birdc", "-s", socket}}
}

// StartOpenBGPD runs OpenBGPD on a host. Its commands are those of bgpctl.
func StartOpenBGPD(t T, h Host, config string) *Daemon {
	t.Helper()
	Need(t, "root", "/usr/sbin/bgpd", "/usr/sbin/bgpctl")
	dir := TempDir(t)
	Check(t, os.Mkdir(filepath.Join(dir, "openbgpd"), 0o755)) // its user's home, which it takes as its root
	socket := filepath.Join(dir, "bgpd.sock")
	path := WriteFile(t, dir, "bgpd.conf", "socket \""+socket+"\"\n"+config)

	p := h.startWithOwnRun(t, dir, "/usr/sbin/bgpd", "-d", "-v", "-f", path)
	p.awaitFile(t, socket)
	return &Daemon{p, t, []string{"/usr/sbin/bgpctl", "-s", socket}}
}

// Command runs a command of the control program, and returns what it prints.
func (d *Daemon) Command(command string) string {
	d.t.Helper()
	out, err := d.try(command)
	if err != nil {
		d.t.Fatalf("%s: %v\n%s", command, err, out)
	}
	return out
}

func (d *Daemon) try(command string) (string, error) {
	return Loopback.Run(d.control[0], slices.Concat(d.control[1:], strings.Fields(command))...)
}

// WaitFor waits until one output of a command holds all the texts.
func (d *Daemon) WaitFor(command string, texts ...string) {
	d.t.Helper()
	awaitTexts(d.t, command, texts, func() string {
		out, _ := d.try(command) // birdc fails while a route is missing
		return out
	})
}

// PIMD is the PIM-SM router pimd, not FRR's daemon of the same name.
type PIMD struct {
	*Process
	t   T
	dir string
}

// StartPIMD runs pimd on all the interfaces that a host has now. It needs a kernel with multicast routing: see InKernel.
func StartPIMD(t T, h Host, config string) *PIMD {
	t.Helper()
	Need(t, "root", pimdPath)
	dir := TempDir(t)
	path := WriteFile(t, dir, "pimd.conf", config+"\n")

	p := h.startWithOwnRun(t, dir, pimdPath, "--foreground", "--config", path)
	p.awaitFile(t, filepath.Join(dir, "pimd.pid"))
	return &PIMD{p, t, dir}
}

// WaitFor waits until the tables of pimd --show-routes (interfaces, neighbours, routes and RPs) hold all the texts.
func (p *PIMD) WaitFor(texts ...string) {
	p.t.Helper()
	awaitTexts(p.t, "pimd's dump", texts, func() string {
		dump, _ := os.ReadFile(filepath.Join(p.dir, "pimd", "pimd.dump"))
		p.Signal(syscall.SIGUSR1) // asks for the dump that the next round reads
		return string(dump)
	})
}

// WaitForNeighbor waits until pimd has heard a Hello from an address. It sends no Join to a router that it does not know.
func (p *PIMD) WaitForNeighbor(address netip.Addr) {
	p.t.Helper()
	p.WaitFor(" " + address.String() + " ")
}

// startWithOwnRun starts a program that has fixed paths under /run. It sees dir there, so that several can run at once.
func (h Host) startWithOwnRun(t T, dir string, command ...string) *Process {
	t.Helper()
	const script = `mount --no-mtab --bind "$0" /run && exec "$@"`
	return h.Start(t, "unshare", append([]string{"--mount", "sh", "-c", script, dir}, command...)...)
}

// awaitFile waits until a program has made the file that shows it is ready.
func (p *Process) awaitFile(t T, path string) {
	t.Helper()
	Eventually(t, path+" exists", func() bool {
		if p.Exited() {
			t.Fatalf("the program ended before it made %s", path)
		}
		_, err := os.Stat(path)
		return err == nil
	})
}

// awaitTexts waits until one output holds all the texts, and logs the last output if none does.
func awaitTexts(t T, what string, texts []string, fetch func() string) {
	t.Helper()
	var output string
	found := false
	defer func() {
		if !found {
			t.Logf("%s:\n%s", what, output)
		}
	}()

	Eventually(t, what+" has "+strings.Join(texts, " and "), func() bool {
		output = fetch()
		isMissing := func(text string) bool { return !strings.Contains(output, text) }
		found = !slices.ContainsFunc(texts, isMissing)
		return found
	})
}
