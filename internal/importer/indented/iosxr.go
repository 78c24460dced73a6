package indented

import (
	"sagw/internal/importer/policy"
	"sagw/internal/importer/router"
	"sagw/internal/importer/transcript"
)

var xrCommands = []command{
	{pattern: "connect-source REST", apply: setSource},
	{pattern: "originator-id REST", apply: setOriginator},
	{pattern: "default-peer ADDRESS", apply: setDefaultPeer},
	{pattern: "default-peer ADDRESS prefix-list NAME", apply: setRPFPeer},
	{pattern: "sa-filter in ADDRESS REST", apply: filterOfRest(inbound)},
	{pattern: "sa-filter out ADDRESS REST", apply: filterOfRest(outbound)},
	{pattern: "sa-filter in REST", apply: filterOfRest(inbound)},
	{pattern: "sa-filter out REST", apply: filterOfRest(outbound)},
	{pattern: "maximum external-sa NUMBER", apply: setVRFLimit},
	{pattern: "maximum peer-external-sa NUMBER", apply: setPeerLimit},
	{pattern: "keepalive NUMBER NUMBER", apply: setKeepAlive},
	{pattern: "cache-sa-holdtime NUMBER", apply: setSAHold},
	{pattern: "cache-sa-state", apply: alwaysSo},
	{pattern: "cache-sa-state REST", apply: because("sagw caches every SA that it accepts; to refuse these, use filter_in")},
}

var xrPeerCommands = []command{
	{pattern: "connect-source REST", apply: setSource},
	{pattern: "remote-as NAME", apply: setRemoteAS},
	{pattern: "description REST", apply: setDescription},
	{pattern: "password REST", apply: setPassword},
	{pattern: "shutdown", apply: setShutdown},
	{pattern: "no shutdown", apply: clearShutdown},
	{pattern: "mesh-group NAME", apply: joinMeshGroup},
	{pattern: "sa-filter in REST", apply: filterOfRest(inbound)},
	{pattern: "sa-filter out REST", apply: filterOfRest(outbound)},
	{pattern: "maximum external-sa NUMBER", apply: setPeerLimit},
	{pattern: "keepalive NUMBER NUMBER", apply: setKeepAlive},
}

// ReadXR reads a config of Cisco IOS XR.
func ReadXR(lines []transcript.Line) (*router.Router, error) {
	return read(lines, func(r *reader) {
		r.saList = (*reader).xrList
		for block := range r.root.each("router msdp") {
			r.msdpBlock(block, xrCommands, xrPeerCommands)
		}

		for _, keywords := range []string{"router pim", "multicast-routing"} {
			for block := range r.root.each(keywords) {
				r.pimBlock(block)
			}
		}
		r.vrfBlocks(r.root, "vrf")
		r.readBGP()

		for _, s := range r.root.descendants() {
			if s.words[0] == "apply-group" && !s.handled {
				const reason = "the importer does not expand these groups; import the output of show running-config inheritance"
				r.router.Notes.Add(s.line, reason)
			}
		}
	})
}

// xrList reads an access list, where an entry with one address is short for that source and any destination.
func (r *reader) xrList(name string) (policy.Filter, error) {
	return r.accessFilter(name, func(e accessEntry) (policy.Match, error) { return e.sourceAndGroup(), nil })
}
