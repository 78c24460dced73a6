package lab

import (
	_ "embed"
	"fmt"
	"os"
	"path/filepath"
	"time"
)

// udevCache is where scripts/fetch-package unpacks Debian's udev.
const udevCache = "/var/cache/sagw-tests/udev"

// systemdTestLimit leaves room for a machine that is busy with other tests.
const systemdTestLimit = 13 * time.Minute

// Luggage is the guest's path of the folder that UnderSystemd had filled.
const Luggage = "/run/lab/builds/luggage"

//go:embed guest_systemd.sh
var guestSystemd string

// UnderSystemd reports whether the test should go on here, which is only ever in a guest. Elsewhere it lets pack fill a
// folder, runs the same test in a new guest that has systemd and udev, passes on the result, and reports false.
// The test may install packages there, and change any file.
func UnderSystemd(t ParallelT, pack func(dir string)) bool {
	t.Helper()
	if os.Getenv("SAGW_GUEST") == "systemd" {
		return true
	}

	Long(t)
	t.Parallel()
	Need(t, "root", "/lib/systemd/systemd", "dpkg", "/usr/sbin/adduser", "ip")
	needGuest(t, Linux61)
	_, err := os.Stat(udevCache)
	if err != nil {
		Missing(t, "udev in "+udevCache)
	}

	gateway, err := plainBinary()
	Check(t, err)
	tests, err := guestTests()
	Check(t, err)
	luggage := filepath.Join(filepath.Dir(tests), filepath.Base(Luggage))
	Check(t, os.MkdirAll(luggage, 0o755))
	pack(luggage)

	command := fmt.Sprintf("SAGW_GUEST=systemd SAGW_BINARY=/run/lab/builds/%s CI=true /run/lab/builds/%s -test.run ^%s$ -test.v -test.timeout %v",
		filepath.Base(gateway), filepath.Base(tests), t.Name(), systemdTestLimit)
	variables := fmt.Sprintf("udev=%s\ntest_package=%s\ntest_command='%s'\n", udevCache, testPackage(), command)
	g, err := bootGuest(Linux61, variables+guestSystemd)
	Check(t, err)
	t.Cleanup(func() {
		_ = g.cmd.Process.Kill() // it may have powered off
		<-g.exited
	})

	g.takeResult(t, "test", systemdTestLimit+Patience)
	return false
}
