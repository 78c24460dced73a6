package indented

import (
	"sagw/internal/importer/router"
	"sagw/internal/importer/transcript"
)

var iosCommands = []command{
	{pattern: "peer ADDRESS REST", apply: setPeerOptions, addsPeer: true},
	{pattern: "description ADDRESS REST", apply: setDescription},
	{pattern: "password peer ADDRESS REST", apply: setPassword},
	{pattern: "shutdown ADDRESS", apply: setShutdown},
	{pattern: "mesh-group NAME ADDRESS", apply: joinMeshGroup},
	{pattern: "default-peer ADDRESS", apply: setDefaultPeer},
	{pattern: "default-peer ADDRESS prefix-list NAME", apply: setRPFPeer},
	{pattern: "sa-filter in ADDRESS REST", apply: filterOfRest(inbound)},
	{pattern: "sa-filter out ADDRESS REST", apply: filterOfRest(outbound)},
	{pattern: "sa-limit ADDRESS NUMBER", apply: setPeerLimit},
	{pattern: "keepalive ADDRESS NUMBER NUMBER", apply: setKeepAlive},
	{pattern: "timer NUMBER", apply: setRetry},
	{pattern: "originator-id REST", apply: setOriginator},
	{pattern: "redistribute REST", apply: setOriginated},
	{pattern: "cache-sa-state", apply: alwaysSo},
	{pattern: "rpf rfc3618", apply: alwaysSo},
}

// ReadIOS reads a config of Cisco IOS or IOS XE.
func ReadIOS(lines []transcript.Line) (*router.Router, error) {
	return read(lines, func(r *reader) {
		r.router.RPChoice = router.HighestAddress
		r.flatLines(r.root, r.vrf(router.Global), iosCommands)

		r.vrfBlocks(r.root, "vrf definition", "ip vrf")
		r.readBGP()
	})
}

// setOriginated converts the filter of the router's own sources. It is not applied, since a gateway has
// such sources only if it takes Registers.
func setOriginated(c call) {
	spec := filterSpec{}
	spec.add(c.line, c.rest)

	c.table.Originated = c.filter(spec).Value
	c.note("this filters the sources that register with the router; if the gateway is to take Registers, set vpn.pim.register_filter")
}
