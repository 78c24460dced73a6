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
// t.Parallel before it.
func InKernel(t ParallelT) bool {
	t.Helper()
	if !kernelTests.MatchString(t.Name()) {
		t.Fatalf("the name must match %s", kernelTests)
	}

	inGuest := os.Getenv("SAGW_GUEST") != ""
	kernelWillDo := inGuest || hasVRFs(t) && HasMulticastRouting()
	if kernelWillDo {
		return true
	}

	t.Parallel()
	runInGuest(t)
	return false
}
