package inspect

import (
	"time"

	"sagw/internal/drop"
	"sagw/internal/fib"
	"sagw/internal/mcast"
	"sagw/internal/vpn/tib"
)

// Traffic returns what the kernel has seen of a flow, if it has an entry for it.
func (v *View) Traffic(now time.Time, sg mcast.SG) (fib.Traffic, bool) {
	return v.vpn.FIB.Traffic(now, sg)
}

// Complaint says why a flow that is joined brings nothing. Packets are the judge: a tunnel whose probes have stopped is not
// blamed while they still come.
func Complaint(now time.Time, j *tib.Join, traffic *fib.Traffic) drop.Reason {
	isArriving := traffic.PacketsPerSecond > 0 || traffic.LastPacket.Equal(now)
	switch {
	case j.State() != tib.Joined:
		return drop.None
	case j.IsTunnelDown && !isArriving:
		return drop.TunnelDown
	case traffic.Verdict == fib.Misdirected:
		return drop.WrongInterface
	case traffic.Verdict == fib.Silent:
		return drop.NoPackets
	}
	return drop.None
}
