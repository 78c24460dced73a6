package lab

import (
	"os"
	"regexp"
)

// kernelTests are the names by which scripts/test gives these tests a run of their own.
var kernelTests = regexp.MustCompile("^Test(Kernel|Forwarding)")

// ParallelT is a test that the lab may run beside others.
type ParallelT interface {
	T
	Parallel()
}

// HasMulticastRouting reports whether the running kernel routes multicast.
func HasMulticastRouting() bool {
	_, err := os.Stat("/proc/net/ip_mr_vif")
	return err == nil
}

func hasVRFs(t T) bool {
	t.Helper()
	_, err := NewHost(t).Run("ip", "link", "add", "v", "type", "vrf", "table", "1")
	return err == nil
}

// InKernel reports whether the test should go on here. If this kernel lacks multicast routing or VRFs, it runs the same
// test in a guest, in parallel with other tests, passes on the result, and reports false. Call it first, and do not call
// t.Parallel before it. Every such test is Long. The guest gets only the flags that are named, whose values must be one word.
func InKernel(t ParallelT, flagNames ...string) bool {
	t.Helper()
	checkName(t)
	Long(t)
	kernelWillDo := inGuest() || hasVRFs(t) && HasMulticastRouting()
	if kernelWillDo {
		return true
	}

	t.Parallel()
	runInGuest(t, Linux61, flagNames...)
	return false
}

// OnKernel runs a test in a guest with one kernel, whichever this machine has. Then it passes what the test has kept by
// Wiretap.Keep to decode, if that is given, outside the guest, where tshark is many times quicker.
func OnKernel(t ParallelT, kernel Kernel, test func(), decode func(*Capture)) {
	t.Helper()
	checkName(t)
	Long(t)
	if inGuest() {
		test()
		return
	}

	t.Parallel()
	g := runInGuest(t, kernel)
	if decode != nil {
		Need(t, "tshark")
		decode(&Capture{t, keptCapture(t, g.share)})
	}
}

func inGuest() bool { return os.Getenv("SAGW_GUEST") != "" }

func checkName(t T) {
	t.Helper()
	if !kernelTests.MatchString(t.Name()) {
		t.Fatalf("the name must match %s", kernelTests)
	}
}
