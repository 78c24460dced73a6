package rpmap

import (
	"cmp"
	"fmt"
	"net/netip"
	"time"
)

// ReceiveAutoRP takes a mapping agent's message. An error does not keep the rest of a well-formed message from being applied.
func (t *Table) ReceiveAutoRP(now time.Time, agent netip.Addr, message []byte) error {
	t.now = now
	if !t.config.AutoRP {
		return nil
	}
	if !t.config.believes(agent) {
		return fmt.Errorf("the mapping agent %v %w", agent, ErrDenied)
	}
	m, err := ParseAutoRP(message)
	if err != nil {
		return err
	}
	err = t.admit(FromAutoRP)
	if err != nil {
		return err
	}

	// A range that is left out may be in another message, so it stays for its hold time. Without one it would never go.
	if t.endless > 0 {
		t.removeAll(func(id listID, old *held) bool { return id.agent == agent && old.Expires.IsZero() })
	}
	for _, mapping := range m.mappings(now, agent) {
		err = cmp.Or(err, t.replace(listID{groups: mapping.Groups, agent: agent}, []Mapping{mapping}))
	}
	return err
}

// mappings returns one for each range. Where a message repeats a range, a negative prefix wins, and then the highest RP.
func (m *AutoRP) mappings(now time.Time, agent netip.Addr) (mappings []Mapping) {
	var expires time.Time
	if m.HoldTime > 0 {
		expires = now.Add(m.HoldTime)
	}

	positions := map[netip.Prefix]int{}
	for _, rp := range m.RPs {
		for _, g := range rp.Ranges {
			mapping := Mapping{Groups: g.Groups, RP: rp.Address, Origin: FromAutoRP, From: agent, Expires: expires}
			if g.Negative {
				mapping.Mode = Dense
			}
			i, isRepeated := positions[g.Groups]
			switch {
			case !isRepeated:
				positions[g.Groups] = len(mappings)
				mappings = append(mappings, mapping)
			case cmp.Or(cmp.Compare(mapping.Mode, mappings[i].Mode), mapping.RP.Compare(mappings[i].RP)) > 0:
				mappings[i] = mapping
			}
		}
	}
	return mappings
}
