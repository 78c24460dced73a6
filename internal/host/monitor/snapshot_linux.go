package monitor

import "sagw/internal/host"

// publish makes a snapshot that shares with the last one whatever did not change.
func (s *session) publish() error {
	previous := s.snapshot
	next := *previous
	news := s.links.takeNews()
	if news.any() {
		next.Links, next.VRFs = s.links.export()
	}
	if news.any() || s.resubscribed {
		s.used = s.watcher.tablesInUse(&next)
		s.resubscribed = false
		err := s.tables.use(s.used)
		if err != nil {
			return err
		}
	}
	next.Tables = s.exportTables(previous.Tables, news.any() || s.tables.nexthopsChanged)
	s.tables.changed = map[tableID]bool{}
	s.tables.nexthopsChanged = false
	s.snapshot = &next

	holds := func(vrf string) bool {
		id := tableOf(&next, vrf)
		return id == 0 || next.Tables[id] != nil
	}
	concerns := func(vrf string) bool {
		if vrf == noVRF {
			vrf = ""
		}
		id := tableOf(&next, vrf)
		return news.concerns(vrf) || next.Tables[id] != previous.Tables[id]
	}
	s.watcher.publish(&next, holds, concerns)
	return nil
}

// tableOf returns the table of a VRF, or the main table for the empty name, or zero if there is no such VRF.
func tableOf(s *host.Snapshot, vrf string) int {
	if vrf == "" {
		return host.MainTable
	}
	return s.Links[vrf].Table
}

func (w *watcher) tablesInUse(s *host.Snapshot) map[tableID]bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	used := make(map[tableID]bool, len(w.subscribers))
	for watch := range w.subscribers {
		used[tableID(tableOf(s, watch.vrf))] = true
	}
	delete(used, 0)
	return used
}

func (s *session) exportTables(previous map[int]*host.Routes, waysChanged bool) map[int]*host.Routes {
	tables := make(map[int]*host.Routes, len(s.used))
	for id := range s.used {
		routes := previous[int(id)]
		if routes == nil || waysChanged || s.tables.changed[id] {
			routes = s.exportTable(id, routes, waysChanged)
		}
		if routes != nil {
			tables[int(id)] = routes
		}
	}
	return tables
}

// exportTable returns previous if nothing in it changed, and nil if the table has not been loaded yet.
func (s *session) exportTable(id tableID, previous *host.Routes, waysChanged bool) *host.Routes {
	copies, loaded := s.tables.copies(id)
	if !loaded {
		return nil
	}
	return host.Publish(copies, s, previous, waysChanged)
}

// Link and Nexthop make a session the host.Ways of its tables.

func (s *session) Link(index host.LinkIndex) host.LinkState { return s.links.state(index) }

func (s *session) Nexthop(id host.NexthopID) host.ResolvedNexthop {
	return s.tables.nexthops.resolve(id)
}
