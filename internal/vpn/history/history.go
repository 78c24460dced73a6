// Package history is a bounded record of sources that were rejected or withdrawn, for explain to draw on.
package history

import (
	"time"

	"sagw/internal/slab"
	"sagw/meshgroup"
)

// Size is the number of records that a Log keeps.
const Size = 1024

// A Record is an event and how often it has happened.
type Record struct {
	meshgroup.Event
	Last   time.Time
	Count  uint64
	Detail error // of the latest time; may be nil
}

// A Log keeps the latest distinct events. The zero value is empty. It is not safe for concurrent use.
type Log struct {
	records slab.Table[meshgroup.Event, Record]
	ring    []slab.ID
	oldest  int
}

// Add records an event, in place of the oldest one if the log is full. The record is valid until the next call.
func (l *Log) Add(now time.Time, event meshgroup.Event) *Record {
	id, added := l.records.Insert(event)
	record := &l.records.At(id).Value
	record.Event, record.Last = event, now
	record.Count++
	switch {
	case !added:
	case len(l.ring) < Size:
		l.ring = append(l.ring, id)
	default:
		l.records.Delete(l.ring[l.oldest])
		l.ring[l.oldest] = id
		l.oldest = (l.oldest + 1) % Size
	}
	return &l.records.At(id).Value
}

// Records returns the records, oldest first.
func (l *Log) Records() []Record {
	records := make([]Record, len(l.ring))
	for i := range records {
		records[i] = l.records.At(l.ring[(l.oldest+i)%len(l.ring)]).Value
	}
	return records
}
