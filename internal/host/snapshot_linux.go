package host

// publish makes a snapshot that shares with the last one whatever did not change.
func (s *session) publish() error {
	previous := s.snapshot
	next := *previous
	news := s.links.takeNews()
	if news.any() {
		next.Links, next.vrfs = s.links.export()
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
		id := next.tableOf(vrf)
		return id == 0 || next.Tables[id] != nil
	}
	concerns := func(vrf string) bool {
		if vrf == noVRF {
			vrf = ""
		}
		id := next.tableOf(vrf)
		return news.concerns(vrf) || next.Tables[id] != previous.Tables[id]
	}
	s.watcher.publish(&next, holds, concerns)
	return nil
}

// tableOf returns the table of a VRF, or the main table for the empty name, or zero if there is no such VRF.
func (s *Snapshot) tableOf(vrf string) int {
	if vrf == "" {
		return MainTable
	}
	return s.Links[vrf].Table
}

func (w *watcher) tablesInUse(s *Snapshot) map[tableID]bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	used := make(map[tableID]bool, len(w.subscribers))
	for watch := range w.subscribers {
		used[tableID(s.tableOf(watch.vrf))] = true
	}
	delete(used, 0)
	return used
}

func (s *session) exportTables(previous map[int]*Routes, waysChanged bool) map[int]*Routes {
	tables := make(map[int]*Routes, len(s.used))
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
func (s *session) exportTable(id tableID, previous *Routes, waysChanged bool) *Routes {
	copies, loaded := s.tables.copies(id)
	if !loaded {
		return nil
	}
	next := &Routes{}
	for family, t := range copies {
		next.tries[family] = t.freeze()
		next.histories[family] = t.history
		waysChanged = waysChanged || t.rewired
		t.rewired = false
	}

	if previous != nil && !waysChanged {
		next.links, next.nexthops = previous.links, previous.nexthops
	} else {
		next.links, next.nexthops = s.waysOf(copies)
	}
	if previous != nil && previous.tries == next.tries && previous.hasWaysOf(next) {
		return previous
	}
	return next
}

// waysOf returns the present state of the links and nexthop objects that a table's routes name.
func (s *session) waysOf(copies [families]*table) (map[linkIndex]linkState, map[nexthopID]resolvedNexthop) {
	links, objects := map[linkIndex]linkState{}, map[nexthopID]resolvedNexthop{}
	for _, t := range copies {
		for d := range t.dependencies {
			if d.link != 0 {
				links[d.link] = s.links.state(d.link)
			}
			if d.nexthop != 0 {
				objects[d.nexthop] = s.tables.nexthops.resolve(d.nexthop)
			}
		}
	}
	for _, object := range objects {
		for _, h := range object.hops {
			links[h.link] = s.links.state(h.link)
		}
	}
	return links, objects
}
