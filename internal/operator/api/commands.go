package api

import (
	"encoding/json"
	"io"
	"net/netip"
)

// A Result says what a command changed.
type Result struct {
	Changes  []string `json:"changes"`
	Warnings []string `json:"warnings"`

	// Only a reload has these.
	Keys        []KeyChange        `json:"keys,omitzero"`
	Connections []ConnectionChange `json:"connections,omitzero"`
	DryRun      bool               `json:"dry_run,omitempty"` // nothing was applied
}

// A KeyChange is a config key whose value in effect changes.
type KeyChange struct {
	Key    string `json:"key"`           // such as vpn[blue].msdp.peer[10.0.0.1].hold_time
	Change string `json:"change"`        // added, removed, changed, password_changed or reordered
	Old    string `json:"old,omitempty"` // as TOML, shortened if long; never a password
	New    string `json:"new,omitempty"`
}

// A ConnectionChange is a connection that a reload touches, whether or not it is up at the time.
type ConnectionChange struct {
	Protocol string     `json:"protocol"` // bgp or msdp
	VPN      string     `json:"vpn,omitempty"`
	Address  netip.Addr `json:"address"`
	Effect   string     `json:"effect"` // resets, closes or opens
	Reason   string     `json:"reason"`
}

// A Config is the config in effect, without its passwords. Each method gives one VPN, or everything for no name.
type Config interface {
	WriteTOML(w io.Writer, vpn string) error
	JSON(vpn string) (json.RawMessage, error)
}
