package cli

import (
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"sagw/integration/lab"
)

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
	lab.ExpectText(t, demo.Output(), append(lab.DemoSteps, `metrics: http://127.0.0.1:\d+/metrics`)...)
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

func TestSystemdNotifications(t *testing.T) {
	p := lab.NewPlant(t)
	path := filepath.Join(lab.TempDir(t), "notify")
	systemd, err := net.ListenPacket("unixgram", path)
	lab.Check(t, err)
	defer systemd.Close()
	g := lab.StartGateway(t, lab.Loopback, p.Speaker(1)+p.VPN(1), "env", "NOTIFY_SOCKET="+path, "WATCHDOG_USEC=300000", lab.Binary(t))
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
