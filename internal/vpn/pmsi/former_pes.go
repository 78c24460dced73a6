package pmsi

import (
	"net/netip"
	"slices"
	"time"

	"sagw/internal/bgp/wire"
	"sagw/internal/private"
	"sagw/internal/timers"
	"sagw/rpec"
)

// formerPEs have VRFs in an intranet that we have left. We no longer import their routes, but they send to our own label
// until they have heard of that, and they may be restarting.
type formerPEs struct {
	listed map[netip.Addr]bool
	areAll bool // since it is not known which
	end    timers.Timer
}

func (f *formerPEs) has(pe netip.Addr) bool { return f.areAll || f.listed[pe] }

// MayHaveLeftIntranet is for a VPN that imported more than it does, and cannot tell from where.
func (t *Table) MayHaveLeftIntranet(now time.Time) {
	t.formerPEs.areAll = true
	t.keepFormerPEs(now)
}

// noteFormerPEs is called with the marks of the last config, while the routes that it imported are still there.
func (t *Table) noteFormerPEs(now time.Time, oldMarks []rpec.Community) {
	left := slices.DeleteFunc(slices.Clone(oldMarks), func(mark rpec.Community) bool {
		return private.ShareIntranet([]rpec.Community{mark}, t.config.Marks)
	})
	if private.ShareIntranet(left, left) && !t.around.HasAllRoutes() {
		t.MayHaveLeftIntranet(now)
	}
	for _, m := range slices.Concat(t.around.Members.Of(wire.MVPN4), t.around.Members.Of(wire.MVPN6)) {
		if private.ShareIntranet(left, m.Attrs.Communities) {
			t.formerPEs.listed[m.PE] = true
			t.keepFormerPEs(now)
		}
	}
}

func (t *Table) keepFormerPEs(now time.Time) {
	f := &t.formerPEs
	f.end.Fire = func() {
		clear(f.listed)
		f.areAll = false
		t.around.EndsChanged() // their probes come under our own label again
		t.around.Trees.RecheckAll()
	}
	t.timers.Set(&f.end, now.Add(formerLeafTime))
	t.around.Trees.RecheckAll()
}
