package rpmap

// The tests are in another package, since the encoders that they share with others import this one.

const (
	BSPeriod, BSTimeout, BSMinInterval, SZTimeout = bsPeriod, bsTimeout, bsMinInterval, szTimeout

	MaxMappings, MaxZones, MaxFragments, MessagesPerSecond = maxMappings, maxZones, maxFragments, messagesPerSecond
)

// HasLeftovers looks at all that a table should let go of when its mappings have expired.
func (t *Table) HasLeftovers() bool {
	return len(t.lists)+len(t.zones)+len(t.Set().choices) > 0 || t.endless != 0 || t.counts != [Origins]int{}
}
