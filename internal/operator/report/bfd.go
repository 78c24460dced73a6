package report

import (
	"fmt"
	"net/netip"

	"sagw/internal/bfd"
	"sagw/internal/operator/api"
)

// bfdDocument returns nil for a peer without BFD.
func bfdDocument(monitor *bfd.Monitor, peer netip.Addr) *api.BFD {
	s, exists := monitor.Status(peer)
	if !exists {
		return nil
	}
	return &api.BFD{
		State: s.State.String(), Since: s.Since, Problem: s.Problem, LocalAddress: s.LocalAddress, Multihop: s.Multihop,
		TransmitIntervalMS: s.TransmitInterval.Milliseconds(), DetectionTimeMS: s.DetectionTime.Milliseconds(),
		Failures: s.Failures, Sent: s.Sent, Received: s.Received, Discarded: s.Discarded,
	}
}

// addBFDProblem leaves a peer that is down alone: its BFD is then down too, through no fault of its own.
func addBFDProblem(row *api.Peer) {
	hasProblem := row.State == api.Established && row.BFD != nil && row.BFD.Problem != ""
	if !hasProblem {
		return
	}
	if row.Problem != "" {
		row.Problem += ". Also: "
	}
	row.Problem += "BFD: " + row.BFD.Problem
}

func bfdTimer(b *api.BFD) string {
	if b == nil || b.State != api.BFDUp {
		return ""
	}
	return fmt.Sprintf("bfd %dms", b.DetectionTimeMS)
}
