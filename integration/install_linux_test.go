package integration

import (
	"debug/elf"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"sagw/integration/lab"
)

var demoSteps = []string{`^2\. SA `, `^3\. Route .*rp-address:10.1.0.1`, `^4\. SA .*RP 10.1.0.1`, `^5\. Join `, `^6\. Withdrawal `}

func TestDemoServesUntilInterrupted(t *testing.T) {
	t.Parallel()
	command := []string{lab.Binary(t), "demo"}
	if os.Geteuid() == 0 {
		lab.Need(t, "setpriv")
		command = append([]string{"setpriv", "--reuid=65534", "--regid=65534", "--clear-groups"}, command...)
	}
	demo := lab.Loopback.Start(t, command[0], command[1:]...)
	hint := regexp.MustCompile(`Ask why +sagw (.*)\n`)
	lab.Eventually(t, "the demo has told its story", func() bool { return hint.MatchString(demo.Output()) })
	expectText(t, demo.Output(), append(demoSteps, `metrics: http://127.0.0.1:\d+/metrics`)...)
	lab.Eventually(t, "the suggested command explains the source", func() bool {
		return strings.Contains(lab.Loopback.Shell(t, lab.Binary(t)+" "+hint.FindStringSubmatch(demo.Output())[1]), "is active")
	})
	if code := demo.Stop(syscall.SIGINT); code != 0 {
		t.Errorf("exit code %d", code)
	}

	// An interrupted --once has seen no crossing.
	demo = lab.Loopback.Start(t, lab.Binary(t), "demo", "--once")
	lab.Eventually(t, "the demo has begun", func() bool { return demo.Output() != "" })
	if code := demo.Stop(syscall.SIGINT); code != 1 {
		t.Errorf("exit code %d", code)
	}
}

// This test and the next two compile the project several times over.
func TestPackage(t *testing.T) {
	lab.Long(t)
	lab.Need(t, "dpkg-deb", "systemd-analyze")
	dir := lab.TempDir(t)
	lab.Loopback.Shell(t, "VERSION=1.2.3 %s/scripts/dist %s", lab.Root(), dir)
	for arch, machine := range map[string]elf.Machine{"amd64": elf.EM_X86_64, "arm64": elf.EM_AARCH64} {
		f, err := elf.Open(filepath.Join(dir, "sagw-linux-"+arch))
		lab.Check(t, err)
		if f.Machine != machine || f.Section(".interp") != nil {
			t.Errorf("the %s binary is for %v, or is not static", arch, f.Machine)
		}
		_ = f.Close()
	}
	out := lab.Loopback.Shell(t, `cd %s; dpkg-deb -R sagw_1.2.3_%s.deb root; sh -n root/DEBIAN/post* root/DEBIAN/prerm
		root/usr/bin/sagw version; root/usr/bin/sagw demo --once; root/usr/bin/sagw check -c root/usr/share/sagw/config.toml.example
		sed "s|/usr/bin/sagw|$PWD/root&|" root/lib/systemd/system/sagw.service > sagw.service
		systemd-analyze verify --man=no ./sagw.service; systemd-analyze security --offline=true --threshold=25 ./sagw.service | tail -1`, dir, runtime.GOARCH)
	expectText(t, out, append(demoSteps, "^sagw 1.2.3 ", "is valid", "Overall exposure level .* OK")...)
}

func TestGoInstallFromAClone(t *testing.T) {
	lab.Long(t)
	lab.Need(t, "git")
	if _, err := os.Stat(lab.Root() + "/.git"); err != nil {
		t.Skip("needs a git checkout")
	}
	expectText(t, lab.Loopback.Shell(t, `cd %s; git -c safe.directory='*' clone -q file://%s src; (cd src; CGO_ENABLED=0 GOBIN=$PWD/.. go install -trimpath ./cmd/sagw)
		rm -rf src; ./sagw demo --once`, lab.TempDir(t), lab.Root()), demoSteps...)
}

func TestBuildsForMacOS(t *testing.T) {
	lab.Long(t)
	lab.Loopback.Shell(t, "cd %s; CGO_ENABLED=0 GOOS=darwin GOARCH=arm64 go build -gcflags='all=-N -l' ./...", lab.Root()) // quicker unoptimised
}

func TestSystemdNotifications(t *testing.T) {
	p := newPlant(t)
	path := filepath.Join(lab.TempDir(t), "notify")
	systemd, err := net.ListenPacket("unixgram", path)
	lab.Check(t, err)
	defer systemd.Close()
	g := lab.StartGateway(t, lab.Loopback, p.speaker(1)+p.vpn(1), "env", "NOTIFY_SOCKET="+path, "WATCHDOG_USEC=300000", lab.Binary(t))
	lab.Check(t, systemd.SetDeadline(time.Now().Add(lab.Patience)))
	await := func(want string) {
		for b := make([]byte, 64); ; {
			n, _, err := systemd.ReadFrom(b)
			if lab.Check(t, err); string(b[:n]) == want {
				return
			}
		}
	}
	await("READY=1")
	await("WATCHDOG=1")
	g.Signal(syscall.SIGTERM)
	await("STOPPING=1")
	g.Stop(0)
}
