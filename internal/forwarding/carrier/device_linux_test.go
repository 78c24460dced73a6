package carrier

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"sagw/internal/forwarding/kerneltest"
	"sagw/internal/host"
	"sagw/internal/tunnel"
)

var check, expect, expectProblem = kerneltest.Check, kerneltest.Expect, kerneltest.ExpectProblem

type rig struct {
	*kerneltest.Kernel
	holdDowns HoldDowns
	blue, red host.Link
	swept     []string
}

func newRig(t *testing.T) *rig {
	k := kerneltest.New(t)
	return &rig{Kernel: k, blue: k.Core().AddVRF("blue", 10), red: k.Core().AddVRF("red", 20)}
}

func (r *rig) open(label uint32, vrf host.Link) (*Device, error) {
	s := Setting{Netlink: r.Core().Netlink(), HoldDowns: &r.holdDowns, VRF: vrf, Config: tunnel.Config{Label: label, Port: 4789, MTU: 1400}}
	s.Sweep = func(l Leftover) error {
		r.swept = append(r.swept, l.Link.Attrs().Name)
		return nil
	}
	name := s.Config.DeviceName()
	return OpenDevice(s, func(link netlink.Link) bool { return link.Attrs().Name == name }, func() error {
		r.Core().AddLink(name)
		r.Core().Link(name).MasterIndex = vrf.Index
		return nil
	})
}

func (r *rig) mustOpen(t *testing.T, label uint32, vrf host.Link) *Device {
	t.Helper()
	d, err := r.open(label, vrf)
	check(t, err)
	return d
}

func TestOwnDeviceIsAdoptedAndOwnLeftoversGo(t *testing.T) {
	r := newRig(t)
	r.mustOpen(t, 2, r.red)
	first, again := r.mustOpen(t, 1, r.blue), r.mustOpen(t, 1, r.blue)
	if !first.IsNew || again.IsNew || again.Index() != first.Index() {
		t.Errorf("first %+v, and again %+v", first, again)
	}

	r.mustOpen(t, 3, r.blue)
	expect(t, "the devices", r.Core().Links(), "blue", "red", "sagw2", "sagw3")
	expect(t, "swept after", r.swept, "sagw1")
}

func TestAnotherVPNsDeviceIsNeverAdopted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.mustOpen(t, 1, r.red)
		_, err := r.open(1, r.blue)
		expectProblem(t, err, "waits until End-of-RIB")
		expect(t, "the devices", r.Core().Links(), "blue", "red")

		time.Sleep(holdDownTime)
		r.holdDowns.EndRestart()
		r.mustOpen(t, 1, r.blue).Remove()
		_, err = r.open(1, r.red)
		expectProblem(t, err, "has just given up")
		r.mustOpen(t, 1, r.blue)
	})
}

func TestAnOperatorsDeviceIsLeftAlone(t *testing.T) {
	r := newRig(t)
	r.Core().AddLink("sagw1")
	_, err := r.open(1, host.Link{})
	expectProblem(t, err, "it exists and is not ours")

	d := r.mustOpen(t, 2, host.Link{})
	link := r.Core().Link("sagw2")
	link.Name, link.Alias = "theirs", ""
	if d.Intact() {
		t.Error("a renamed device is intact")
	}
	d.Remove()
	expect(t, "the devices", r.Core().Links(), "blue", "red", "sagw1", "theirs")
}

func TestADeviceThatCannotBeMarkedIsRemoved(t *testing.T) {
	r := newRig(t)
	r.Refuse("LinkSetAlias", unix.ENOMEM)
	_, err := r.open(1, r.blue)
	expectProblem(t, err, unix.ENOMEM.Error())
	expect(t, "the devices", r.Core().Links(), "blue", "red")
}

func TestRepairChangesWhatIsWrongAndNothingElse(t *testing.T) {
	r := newRig(t)
	d := r.mustOpen(t, 1, r.blue)
	link := r.Core().Link("sagw1")
	link.Alias, link.MasterIndex, link.RawFlags = "", 0, 0
	r.Changes()
	r.Refuse("LinkSetUp", unix.EADDRINUSE)
	expectProblem(t, d.Repair(), "bringing it up: a program, or a VXLAN device with other options, has UDP port 4789")
	expect(t, "the changes", r.Changes(), "LinkSetAlias", "LinkSetMasterByIndex", "LinkSetMTU", "RTM_SETLINK")
	if link.Alias != "made by sagw" || link.MasterIndex != r.blue.Index || link.MTU != 1400 {
		t.Errorf("it is now %+v", link)
	}

	r.Refuse("LinkSetUp", nil)
	check(t, d.Repair())
	r.Core().FilterAllReversePaths()
	expectProblem(t, d.Repair(), "set net.ipv4.conf.all.rp_filter to 0")
	expect(t, "the later changes", r.Changes(), "LinkSetUp")
}
