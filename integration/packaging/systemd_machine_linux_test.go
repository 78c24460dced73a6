package packaging

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"sagw/integration/lab"
)

const (
	installedConfig = "/etc/sagw/config.toml"
	releasedPackage = lab.Luggage + "/sagw_1_amd64.deb"
	presentPackage  = lab.Luggage + "/sagw_2_amd64.deb"
)

// buildPackages builds the last release, with its own unit and maintainer scripts, as version 1, and this tree as 2.
func buildPackages(t *testing.T, dir string) {
	release := strings.TrimSpace(lab.ReadProjectFile(t, "integration/released/testdata/commit"))
	lab.Loopback.Shell(t, `set -o pipefail; cd %[1]s
		VERSION=2 ARCHITECTURES=amd64 scripts/dist %[2]s
		git -c safe.directory="$(pwd -P)" archive %[3]s | tar -x -C %[4]s
		VERSION=1 ARCHITECTURES=amd64 bash %[4]s/scripts/dist %[2]s`, lab.Root(), dir, release, lab.TempDir(t))
}

// A machine is the guest, as its administrator sees it.
type machine struct{ t *testing.T }

// run returns the output of commands that must succeed.
func (m machine) run(script string) string {
	m.t.Helper()
	return strings.TrimSpace(lab.Loopback.Shell(m.t, script))
}

// refused returns the output of a command that must fail.
func (m machine) refused(command string) string {
	m.t.Helper()
	out, err := lab.Loopback.Run("bash", "-c", command)
	if err == nil {
		m.t.Errorf("%s succeeded:\n%s", command, out)
	}
	return out
}

// write replaces a file with one that every user can read.
func (m machine) write(path, content string) {
	m.t.Helper()
	lab.Check(m.t, os.MkdirAll(filepath.Dir(path), 0o755))
	lab.Check(m.t, os.RemoveAll(path))
	lab.Check(m.t, os.WriteFile(path, []byte(content), 0o644))
}

// dropIn does what systemctl edit does.
func (m machine) dropIn(content string) {
	m.t.Helper()
	m.write("/etc/systemd/system/sagw.service.d/override.conf", content)
	m.run("systemctl daemon-reload")
}

// restartWith runs the service on a config.
func (m machine) restartWith(config string) {
	m.t.Helper()
	m.write(installedConfig, config)
	m.run("systemctl restart sagw")
}

func (m machine) property(name string) string {
	m.t.Helper()
	return m.run("systemctl show sagw --value --property " + name)
}

// pid returns the process of a service that must be running.
func (m machine) pid() string {
	m.t.Helper()
	pid := m.property("MainPID")
	if pid == "0" {
		m.t.Fatal("the service is not running")
	}
	return pid
}

// awaitOutput waits until a command prints a text, whatever its exit code.
func (m machine) awaitOutput(command, text string) {
	m.t.Helper()
	lab.Eventually(m.t, fmt.Sprintf("%s prints %q", command, text), func() bool {
		out, _ := lab.Loopback.Run("bash", "-c", command)
		return strings.Contains(out, text)
	})
}

// step runs a part of the test, and logs the end of the journal if it fails.
func (m machine) step(name string, part func(machine)) {
	m.t.Run(name, func(t *testing.T) {
		defer func() {
			if t.Failed() {
				journal, _ := lab.Loopback.Run("journalctl", "--unit=sagw", "--lines=20", "--output=cat")
				t.Logf("the end of the journal:\n%s", journal)
			}
		}()
		part(machine{t})
	})
}
