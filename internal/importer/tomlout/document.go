package tomlout

import (
	"cmp"
	"net/netip"

	"sagw/internal/importer/router"
	"sagw/internal/importer/transcript"
)

// Write returns the config. It has a VPN for each VRF with MSDP peers.
func Write(r *router.Router, dialect string) string {
	w := &writer{noted: map[router.Note]bool{}, filters: newFilterTable()}
	w.line("# Imported from %s (%s).", transcript.Printable(cmp.Or(r.Hostname, "a router")), dialect)
	w.line("# The addresses, the router id and the RDs are the router's own. Change them if it stays in service.")

	var vpns []*router.VRF
	notes := r.Notes
	for _, vrf := range r.VRFs {
		if len(vrf.Peers) > 0 {
			vpns = append(vpns, vrf)
			continue
		}
		for _, line := range vrf.MSDPLines {
			notes.Add(line, "its VRF has no MSDP peer with an IPv4 address")
		}
	}
	if len(notes) > 0 {
		w.line("")
		w.notes(notes...)
	}

	w.bgp(r)
	needsDevice := sharingAddresses(vpns)
	for _, vrf := range vpns {
		w.vpn(r, vrf, needsDevice[vrf])
	}
	w.filterTable()
	return w.out.String()
}

// sharingAddresses finds the VRFs that have a local address in common, which the gateway must keep apart.
func sharingAddresses(vrfs []*router.VRF) map[*router.VRF]bool {
	sharing := map[*router.VRF]bool{}
	owners := map[netip.Addr]*router.VRF{}
	for _, vrf := range vrfs {
		for _, peer := range vrf.Peers {
			local := peer.LocalAddress
			owner := owners[local.Value]
			isAnothers := owner != nil && owner != vrf
			if local.IsKnown && isAnothers {
				sharing[owner], sharing[vrf] = true, true
			}
			owners[local.Value] = vrf
		}
	}
	return sharing
}

func (w *writer) bgp(r *router.Router) {
	w.table("[bgp]")
	required(w, "asn", r.ASN, number, "the input has no AS number")
	required(w, "router_id", r.RouterID, address, "the input sets no BGP router id")

	if len(r.Neighbors) == 0 {
		w.line("\n# The input has no MVPN neighbour. Add a [[bgp.peer]] for each reflector or PE.")
	}
	for _, n := range r.Neighbors {
		w.table("[[bgp.peer]]")
		w.session(&n.Session)
		required(w, "asn", n.ASN, number, "the input does not give the neighbour's AS")
		optional(w, "local_address", n.LocalAddress, address)
		optional(w, "hold_time", n.HoldTime, seconds)
		optional(w, "ttl_security", n.TTLSecurity, number)
		w.flag("passive", n.Passive)
		w.flag("route_reflector_client", n.ReflectorClient)
		w.notes(n.Notes...)
	}
}

func (w *writer) session(s *router.Session) {
	w.line("address = %s", address(s.Address))
	w.description(s.Description)
	w.flag("shutdown", s.Shutdown)
	if s.Password != nil {
		w.fillIn("password_file", router.Note{Line: *s.Password, Reason: "put the TCP-MD5 password in a file, and name the file here"})
	}
}
