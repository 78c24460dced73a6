package monitor

import (
	"context"
	"time"

	"sagw/internal/host"
)

// A flood of changes to a big table is merged into its trie in the background, so that news of links does not wait.

// A mergeStep is a finished merge or, without an end, the end of the rest that follows it.
type mergeStep struct {
	id       tableID
	followed *followedTable
	end      func() // of the merge, into a copy that a load may have replaced since
}

func (f *tableFollower) startMerges(ctx context.Context) {
	for id := range f.changed {
		for family := range host.Families {
			t := f.tables[tableKey{id, family}]
			due := t != nil && t.copy != nil && !t.mergeBusy && t.copy.SlowToMerge()
			if !due {
				continue
			}
			t.mergeBusy = true
			step := mergeStep{id: id, followed: t}
			work := t.copy.BeginMerge()
			f.workers.Go(func() { runMerge(ctx, step, work, f.merged) })
		}
	}
}

// runMerge rests for as long as it worked, so a flood gets half a core at most.
func runMerge(ctx context.Context, step mergeStep, work func() func(), steps chan<- mergeStep) {
	report := func(end func()) {
		step.end = end
		select {
		case steps <- step:
		case <-ctx.Done():
		}
	}

	began := time.Now()
	report(work())
	select {
	case <-time.After(time.Since(began)):
		report(nil)
	case <-ctx.Done():
	}
}

func (f *tableFollower) resumeMerge(step mergeStep) {
	if step.end != nil {
		step.end()
	} else {
		step.followed.mergeBusy = false
	}
	f.changed[step.id] = true
}
