package lab

import (
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// T is the part of testing.T that the lab uses.
type T interface {
	Helper()
	Name() string
	Cleanup(func())
	Failed() bool
	Logf(format string, args ...any)
	Errorf(format string, args ...any)
	Fatalf(format string, args ...any)
	Skipf(format string, args ...any)
}

// Patience is how long anything may take that should be quick. Only a failing test waits it out.
const Patience = 60 * time.Second

// Check ends the test on an error.
func Check(t T, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

// Eventually waits until a condition holds.
func Eventually(t T, what string, holds func() bool) {
	t.Helper()
	for deadline, pause := time.Now().Add(Patience), 5*time.Millisecond; !holds(); pause = min(2*pause, 200*time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
		time.Sleep(pause)
	}
}

// Throughout checks that a condition holds for a while. Other processes run on real time, so there is no other way.
func Throughout(t T, d time.Duration, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(d); time.Now().Before(deadline); time.Sleep(50 * time.Millisecond) {
		if !holds() {
			t.Fatalf("it stopped being true that %s", what)
		}
	}
}

// Missing skips the test or, in CI, fails it.
func Missing(t T, what string) {
	t.Helper()
	if os.Getenv("CI") != "" {
		t.Fatalf("needs %s", what)
	}
	t.Skipf("needs %s; scripts/test provides it", what)
}

// Need asks for programs, and for "root".
func Need(t T, things ...string) {
	t.Helper()
	for _, thing := range things {
		if _, err := exec.LookPath(thing); thing == "root" && os.Geteuid() != 0 || thing != "root" && err != nil {
			Missing(t, thing)
		}
	}
}

// TempDir returns a folder that other users can enter, with a path short enough for sockets.
func TempDir(t T) string {
	t.Helper()
	dir, err := os.MkdirTemp("", "sagw")
	Check(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	Check(t, os.Chmod(dir, 0o755))
	return dir
}

// WriteFile writes a file in dir and returns its path.
func WriteFile(t T, dir, name, content string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	Check(t, os.WriteFile(path, []byte(content), 0o644))
	return path
}

// Root returns the project's folder.
func Root() string {
	dir, _ := os.Getwd()
	for ; dir != "/"; dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			break
		}
	}
	return dir
}

// testPackage returns the package whose tests are running, such as ./integration/kernel.
func testPackage() string {
	dir, _ := os.Getwd()
	return "." + strings.TrimPrefix(dir, Root())
}

var (
	buildDir = sync.OnceValues(func() (string, error) { return os.MkdirTemp("", "sagw-build") })

	// The gateway gets the race detector if the tests have it.
	gatewayBinary = sync.OnceValues(func() (string, error) {
		if path := os.Getenv("SAGW_BINARY"); path != "" {
			return path, nil
		}
		if info, _ := debug.ReadBuildInfo(); slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
			return build("sagw", "build", "-race", "./cmd/sagw")
		}
		return plainBinary()
	})
	plainBinary = sync.OnceValues(func() (string, error) { return build("sagw-plain", "build", "./cmd/sagw") })
)

func build(name, verb string, args ...string) (string, error) {
	dir, err := buildDir()
	if err == nil {
		err = os.Chmod(dir, 0o755)
	}
	if err != nil {
		return "", err
	}
	path := filepath.Join(dir, name)
	cmd := exec.Command("go", append([]string{verb, "-o", path}, args...)...)
	if cmd.Dir = Root(); !slices.Contains(args, "-race") { // as a release is built, which also shares its cache
		cmd.Args, cmd.Env = slices.Insert(cmd.Args, 2, "-trimpath"), append(os.Environ(), "CGO_ENABLED=0")
	}
	if out, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("%v: %w\n%s", cmd, err, out)
	}
	return path, nil
}

// Binary builds sagw once and returns its path.
func Binary(t T) string {
	t.Helper()
	path, err := gatewayBinary()
	Check(t, err)
	return path
}

// PlainBinary is Binary without the race detector, for tests that measure memory.
func PlainBinary(t T) string {
	t.Helper()
	path, err := plainBinary()
	Check(t, err)
	return path
}

// RemoveBuilds is for the end of the process.
func RemoveBuilds() {
	if dir, err := buildDir(); err == nil {
		_ = os.RemoveAll(dir)
	}
}

var serial atomic.Int32

// subnets has a counter of its own, since there are only 256 of them.
var subnets atomic.Int32

// secondOctet is one of 200 that no other process has, since go test runs several packages at once. The claim to it is an
// abstract socket, which the kernel frees when the process ends.
var secondOctet = sync.OnceValue(func() byte {
	claim, err := unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		panic(err)
	}
	for octet := byte(10); octet < 210; octet++ {
		if unix.Bind(claim, &unix.SockaddrUnix{Name: fmt.Sprint("@sagw-lab-127.", octet)}) == nil {
			return octet
		}
	}
	panic("other processes have all loopback subnets")
})

// A Subnet is a range of loopback addresses that no other test uses, so that ports can be fixed.
type Subnet [2]byte

// NewSubnet returns an unused subnet.
func NewSubnet() Subnet { return Subnet{secondOctet(), byte(subnets.Add(1))} }

// Addr returns host n.
func (s Subnet) Addr(n int) netip.Addr { return netip.AddrFrom4([4]byte{127, s[0], s[1], byte(n)}) }

// Expand replaces each "@." in a config with the subnet.
func (s Subnet) Expand(config string) string {
	return strings.ReplaceAll(config, "@.", fmt.Sprintf("127.%d.%d.", s[0], s[1]))
}
