package router

import "sagw/internal/importer/transcript"

// RPDiscovery holds, for each way of learning RPs, a line that shows that the router uses it.
type RPDiscovery struct {
	BSR, AutoRP *transcript.Line
}

// NoteCandidate is for a line that makes the router do more than listen.
func (v *VRF) NoteCandidate(line transcript.Line) {
	const reason = "sagw only listens for RPs; another router must be the candidate BSR, candidate RP or mapping agent"
	v.Notes.Add(line, reason)
}
