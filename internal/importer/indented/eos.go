package indented

import (
	"slices"

	"sagw/internal/importer/router"
	"sagw/internal/importer/transcript"
)

var eosCommands = []command{
	{pattern: "originator-id local-interface REST", apply: setOriginator},
	{pattern: "connection retry interval NUMBER", apply: setRetry},
	{pattern: "group-limit NUMBER source PREFIX", apply: addSourceLimit},
}

var eosPeerCommands = []command{
	{pattern: "local-interface REST", apply: setSource},
	{pattern: "description REST", apply: setDescription},
	{pattern: "disabled", apply: setShutdown},
	{pattern: "no disabled", apply: clearShutdown},
	{pattern: "mesh-group NAME", apply: joinMeshGroup},
	{pattern: "default-peer", apply: setDefaultPeer},
	{pattern: "default-peer prefix-list NAME", apply: setRPFPeer},
	{pattern: "sa-filter in NAME", apply: filterOfName(inbound, byList)},
	{pattern: "sa-filter out NAME", apply: filterOfName(outbound, byList)},
	{pattern: "sa-filter in REST", apply: filterOfRest(inbound)},
	{pattern: "sa-filter out REST", apply: filterOfRest(outbound)},
	{pattern: "sa-limit NUMBER", apply: setPeerLimit},
	{pattern: "keepalive NUMBER NUMBER", apply: setKeepAlive},
}

// ReadEOS reads a config of Arista EOS.
func ReadEOS(lines []transcript.Line) (*router.Router, error) {
	// Older releases spell MSDP as IOS does.
	flatCommands := slices.Concat(eosCommands, iosCommands)

	return read(lines, func(r *reader) {
		r.flatLines(r.root, r.vrf(router.Global), flatCommands)
		for block := range r.root.each("router msdp") {
			r.msdpBlock(block, eosCommands, eosPeerCommands)
		}
		for block := range r.root.each("router pim sparse-mode") {
			r.pimBlock(block)
		}
		for block := range r.root.each("router pim bsr") {
			r.bsrBlock(block)
		}

		r.vrfBlocks(r.root, "vrf instance", "vrf definition")
		r.readBGP()
	})
}
