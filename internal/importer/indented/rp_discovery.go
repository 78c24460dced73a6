package indented

import (
	"slices"

	"sagw/internal/importer/router"
	"sagw/internal/importer/transcript"
)

// The starts of the PIM lines, in all dialects, that show how a router learns its RPs.
var (
	bsrLines    = []string{"bsr", "bsr-candidate", "rp-candidate", "rp candidate"}
	autoRPLines = []string{"autorp", "auto-rp", "send-rp-announce", "send-rp-discovery"}
)

var candidateWords = []string{
	"candidate", "bsr-candidate", "rp-candidate", "candidate-bsr", "candidate-rp",
	"announce", "send-rp-announce", "send-rp-discovery", "mapping-agent",
}

// rpDiscovery reads a line of PIM if it is about BSR or Auto-RP.
func rpDiscovery(vrf *router.VRF, line transcript.Line, w words) {
	switch {
	case slices.Contains(w, "disable"):
		return
	case slices.ContainsFunc(bsrLines, w.startsWith):
		vrf.RPDiscovery.BSR = &line
	case slices.ContainsFunc(autoRPLines, w.startsWith):
		vrf.RPDiscovery.AutoRP = &line
	default:
		return
	}
	if slices.Contains(candidateWords, w.at(0)) || slices.Contains(candidateWords, w.at(1)) {
		vrf.NoteCandidate(line)
	}
}

// bsrBlock reads the "router pim bsr" of EOS.
func (r *reader) bsrBlock(block *statement) {
	r.eachVRF(block, func(vrf *router.VRF, statements []*statement) {
		for _, s := range statements {
			for _, inner := range append(s.descendants(), s) {
				rpDiscovery(vrf, inner.line, append(words{"bsr"}, inner.words...))
			}
		}
	})
}
