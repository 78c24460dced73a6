package kernel

import (
	"net/netip"
	"testing"

	"sagw/integration/lab"
)

// deliverOneByOne sends packets as a source does that is slower than any protocol, and checks that each arrives once.
func deliverOneByOne(t *testing.T, k *lab.Talker, v *lab.Viewer, packets int) {
	t.Helper()
	for range packets {
		k.Send()
		lab.Eventually(t, "the packet arrives", func() bool { return len(v.Received()) >= int(k.Number) })
		lab.Throughout(t, settleTime, "it arrives once", func() bool { return len(v.Received()) == int(k.Number) })
	}
	v.ExpectUnbroken(0)
}

// watchCamera asks for only the camera's source, whatever the group.
func watchCamera(t *testing.T, h lab.Host, group netip.Addr) *lab.Viewer {
	return lab.StartViewer(t, h, group, true)
}
