package interop

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"sagw/integration/lab"
)

// A gatewayShell runs commands as they are typed. It has a /run of its own, so the default control socket works.
type gatewayShell struct {
	host lab.Host
	dir  string
}

func newGatewayShell(t *testing.T, host lab.Host, config string) gatewayShell {
	s := gatewayShell{host, lab.TempDir(t)}
	lab.WriteFile(t, s.dir, "sagw.toml", config)
	lab.Check(t, os.Mkdir(filepath.Join(s.dir, "run"), 0o755))
	lab.Check(t, os.Symlink(lab.Binary(t), filepath.Join(s.dir, "sagw")))
	return s
}

func (s gatewayShell) arguments(command string) []string {
	const setUp = `cd "$0"; mount --no-mtab --bind run /run; PATH=$0:$PATH; unset SAGW_SOCKET SAGW_RELOAD_SOCKET; exec `
	return []string{"--mount", "bash", "-ec", setUp + command, s.dir}
}

// run returns the output of a command that must succeed.
func (s gatewayShell) run(t *testing.T, command string) string {
	t.Helper()
	out, err := s.host.Run("unshare", s.arguments(command)...)
	if err != nil {
		t.Fatalf("%q: %v\n%s", command, err, out)
	}
	return out
}

// start runs the gateway until the test ends.
func (s gatewayShell) start(t *testing.T, command string) {
	log := func() string {
		b, _ := os.ReadFile(filepath.Join(s.dir, "sagw.log")) // it does not exist at first
		return string(b)
	}
	t.Cleanup(func() {
		if strings.Contains(log(), "DATA RACE") {
			t.Error("the gateway has a data race")
		}
		if t.Failed() {
			t.Logf("the gateway's log:\n%s", log())
		}
	})
	gateway := s.host.Start(t, "unshare", s.arguments(command)...)
	lab.Eventually(t, "the gateway has started", func() bool { return gateway.Exited() || strings.Contains(log(), "msg=started") })
	if gateway.Exited() {
		t.Fatalf("%q has ended", command)
	}
}
