package junos

import "sagw/internal/importer/router"

// readRPDiscovery reads what "protocols pim rp" says of BSR and Auto-RP.
func readRPDiscovery(vrf *router.VRF, rp *node) {
	for _, keyword := range []string{"bootstrap", "bootstrap-priority", "bootstrap-import", "bootstrap-export"} {
		statement := rp.child(keyword)
		if !statement.isVoid() {
			vrf.RPDiscovery.BSR = new(statement.firstLine())
		}
	}
	for _, priority := range []*node{rp.child("bootstrap-priority"), rp.find("bootstrap", "family", "inet", "priority")} {
		if !priority.isVoid() && priority.value().text() != "0" {
			vrf.NoteCandidate(priority.firstLine())
		}
	}

	for _, role := range []string{"discovery", "announce", "mapping"} {
		statement := rp.find("auto-rp", role)
		if statement == nil {
			continue
		}
		vrf.RPDiscovery.AutoRP = new(statement.line())
		if role != "discovery" {
			vrf.NoteCandidate(statement.line())
		}
	}
}
