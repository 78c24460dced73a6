package pmsi

import (
	"time"

	"sagw/internal/bgp/wire"
	"sagw/internal/mcast"
	"sagw/internal/timers"
)

// Some members send us their probes only while we answer their route, as in an extranet. A gateway that may have to serve
// flows at any moment answers them all, or it would first join at a PE that is dead, and only then find out.

// standbyLinger lasts until the flows that are taken over have answered for themselves.
const standbyLinger = 10 * time.Second

type standby struct {
	isOn bool
	end  timers.Timer
}

// SetStandby says whether there may be flows to take over, from a partner or from the last process. FollowMembers applies it.
func (t *Table) SetStandby(now time.Time, isWanted bool) {
	s := &t.probes.standby
	switch {
	case isWanted:
		s.isOn = true
		t.timers.Stop(&s.end)
	case s.isOn && !s.end.IsRunning():
		s.end.Fire = func() {
			s.isOn = false
			t.around.EndsChanged()
		}
		t.timers.Set(&s.end, now.Add(standbyLinger))
	}
}

func (t *Table) holdStandbyProbes() {
	var offers []*offer
	if t.probes.standby.isOn && t.config.Tunnel != nil {
		for _, m := range t.around.Members.Of(wire.MVPN4) {
			if t.sendsProbes(m) && t.mustAnswer(wire.MVPN4, m) {
				offers = append(offers, t.inclusiveOffer(wire.MVPN4, m))
			}
		}
	}
	t.hold(mcast.SG{}, offers)
}
