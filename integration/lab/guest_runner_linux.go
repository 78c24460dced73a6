package lab

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"
)

// guestTestLimit is how long one test may take in the guest. It leaves room for a machine that is busy with other tests.
const guestTestLimit = 10 * time.Minute

// maxRunners bounds the memory that the guests of one kernel take. Below it, go test's -parallel decides how many there are.
const maxRunners = 4

// runnerScript runs each test that is named on the console, and powers off once none has been for a quarter of an hour.
// The outer tests ask one by one, so -run, -skip and -count work as they do for any test.
const runnerScript = `
export SAGW_GUEST=1 SAGW_BINARY=/run/lab/builds/%s CI=%q
share=/run/lab/share
ip link set lo up
cd /run/lab/project/%s
touch $share/ready
while read -r -t 900 job name flags; do
	/run/lab/builds/%s -test.run "^$name\$" -test.v -test.timeout %v $flags </dev/null >$share/$job.output 2>&1
	echo $? >$share/$job.status
	touch $share/$job.done
done
echo o >/proc/sysrq-trigger
sleep 10
`

// guestTests builds the running package's tests for a guest, once.
var guestTests = sync.OnceValues(func() (string, error) {
	return build("tests", "test", "-c", "-vet=off", testPackage())
})

// bootRunner boots a guest that runs tests. Its programs lack the race detector, which is too slow in emulation.
func bootRunner(kernel Kernel) (*guest, error) {
	gateway, err := plainBinary()
	if err != nil {
		return nil, err
	}
	tests, err := guestTests()
	if err != nil {
		return nil, err
	}

	script := fmt.Sprintf(runnerScript, filepath.Base(gateway), os.Getenv("CI"), testPackage(), filepath.Base(tests), guestTestLimit)
	g, err := bootGuest(kernel, script)
	if err != nil {
		return nil, err
	}
	return g, g.await("ready", 2*Patience)
}

// A guest runs one test at a time, so that no test sees the load or the kernel settings of another that is running.
var (
	busyRunners = make(chan struct{}, maxRunners)
	idleRunners = map[Kernel]chan *guest{Linux61: make(chan *guest, maxRunners), Linux612: make(chan *guest, maxRunners)}
)

// borrowRunner gives the test a guest of its own until it ends. It boots one only if none is idle.
func borrowRunner(t T, kernel Kernel) *guest {
	t.Helper()
	busyRunners <- struct{}{}
	t.Cleanup(func() { <-busyRunners })

	g, err := idleOrNewRunner(kernel)
	Check(t, err)
	t.Cleanup(func() { idleRunners[kernel] <- g })
	return g
}

func idleOrNewRunner(kernel Kernel) (*guest, error) {
	for {
		select {
		case g := <-idleRunners[kernel]:
			if !g.hasStopped() {
				return g, nil
			}
		default:
			return bootRunner(kernel)
		}
	}
}

// runInGuest runs the test of the same name in a guest, and takes over its output and result.
func runInGuest(t T, kernel Kernel, flagNames ...string) *guest {
	t.Helper()
	needGuest(t, kernel)
	g := borrowRunner(t, kernel)

	job := fmt.Sprint(serial.Add(1))
	line := job + " " + t.Name()
	for _, name := range flagNames {
		line += fmt.Sprintf(" -%s=%v", name, flag.Lookup(name).Value)
	}
	Check(t, g.typeLine(line))
	g.takeResult(t, job, guestTestLimit+Patience)
	return g
}

// takeResult waits for the files in which the guest reports on a test, and ends this test in the same way.
func (g *guest) takeResult(t T, job string, limit time.Duration) {
	t.Helper()
	usedBefore := g.cpu()
	err := g.await(job+".done", limit)
	output := g.read(job + ".output")
	used := max(0, g.cpu()-usedBefore)
	t.Logf("in the guest, which took %.1f s of processor time:\n%s", used.Seconds(), output)
	Check(t, err)

	status := strings.TrimSpace(g.read(job + ".status"))
	switch {
	case status != "0":
		t.Fatalf("%v", g.withConsole(fmt.Errorf("the test failed in the guest with status %s", status)))
	case strings.Contains(output, "--- SKIP: "+t.Name()+" "):
		t.Skipf("skipped in the guest")
	case !strings.Contains(output, "--- PASS: "+t.Name()+" "):
		t.Fatalf("the guest did not run the test")
	}
}
