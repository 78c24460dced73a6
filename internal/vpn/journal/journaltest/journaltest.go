// Package journaltest makes a journal for the tests of a VPN's parts.
package journaltest

import (
	"time"

	"sagw/internal/vpn/journal"
	"sagw/meshgroup"
)

// Quiet is an observer that wants to hear nothing.
type Quiet struct{}

func (Quiet) Dropped(journal.Drop)           {}
func (Quiet) NearlyFull(meshgroup.Allowance) {}
func (Quiet) Watching() bool                 { return false }
func (Quiet) SourceEvent(meshgroup.Event)    {}

// New returns a journal that only counts and records.
func New(now *time.Time) *journal.Journal { return journal.New(now, Quiet{}) }
