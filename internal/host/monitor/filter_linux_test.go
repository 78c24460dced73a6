package monitor

import (
	"slices"
	"testing"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"sagw/internal/host"
)

func passes(t *testing.T, program []bpf.Instruction, kind uint16, body []byte) bool {
	t.Helper()
	vm, err := bpf.NewVM(program)
	if err != nil {
		t.Fatal(err)
	}
	header := make([]byte, unix.SizeofNlMsghdr)
	native.PutUint16(header[kindOffset:], kind)
	kept, err := vm.Run(append(header, body...))
	if err != nil {
		t.Fatal(err)
	}
	return kept != 0
}

func TestRouteFilter(t *testing.T) {
	want := map[tableID]bool{host.MainTable: false, 0: false, 5000: false, 70000: true, 70001: false}
	used := []tableID{70000}
	for id := tableID(1); id < 4000; id += 2 {
		used = append(used, id)
		want[id] = true
	}
	program := routeFilter(used)
	for id, wanted := range want {
		body := slices.Concat(make([]byte, unix.SizeofRtMsg), attribute(unix.RTA_TABLE, native.AppendUint32(nil, uint32(id))...))
		if passes(t, program, unix.RTM_DELROUTE, body) != wanted {
			t.Errorf("table %d: passes is not %t", id, wanted)
		}
	}
	if !passes(t, program, unix.NLMSG_ERROR, nil) {
		t.Error("markers are dropped")
	}
}

func TestLinkFilter(t *testing.T) {
	for _, c := range []struct {
		kind   uint16
		family byte
		want   bool
	}{
		{unix.RTM_NEWLINK, unix.AF_UNSPEC, true},
		{unix.RTM_DELNEIGH, unix.AF_BRIDGE, true},
		{unix.RTM_DELNEIGH, unix.AF_INET, false},
		{unix.RTM_NEWNEIGH, unix.AF_BRIDGE, false},
		{unix.RTM_GETNEIGH, unix.AF_BRIDGE, false},
	} {
		if passes(t, linkFilter(), c.kind, []byte{c.family}) != c.want {
			t.Errorf("%+v fails", c)
		}
	}
}
