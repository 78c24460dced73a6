package journal

import (
	"time"

	"sagw/internal/slab"
	"sagw/meshgroup"
)

// historySize is the number of records that a history keeps.
const historySize = 1024

// A Record is an event and how often it has happened.
type Record struct {
	meshgroup.Event
	Last   time.Time
	Count  uint64
	Detail error // of the latest time; may be nil
}

// A history keeps the latest distinct events. The zero value is empty.
type history struct {
	records slab.Table[meshgroup.Event, Record]
	ring    []slab.ID
	oldest  int
}

// add records an event, in place of the oldest one if the history is full. The record is valid until the next call.
func (l *history) add(now time.Time, event meshgroup.Event) *Record {
	id, added := l.records.Insert(event)
	record := &l.records.At(id).Value
	record.Event, record.Last = event, now
	record.Count++
	switch {
	case !added:
	case len(l.ring) < historySize:
		l.ring = append(l.ring, id)
	default:
		l.records.Delete(l.ring[l.oldest])
		l.ring[l.oldest] = id
		l.oldest = (l.oldest + 1) % historySize
	}
	return &l.records.At(id).Value
}

// all returns the records, oldest first.
func (l *history) all() []Record {
	records := make([]Record, len(l.ring))
	for i := range records {
		records[i] = l.records.At(l.ring[(l.oldest+i)%len(l.ring)]).Value
	}
	return records
}
