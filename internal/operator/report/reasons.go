package report

import (
	"sagw/internal/drop"
	"sagw/internal/operator/api"
	"sagw/internal/operator/text"
)

// byReason names the counts that are not zero.
func byReason[T int | uint64](counts []T) map[string]T {
	named := map[string]T{}
	for why, count := range counts {
		if count != 0 && drop.Reason(why) != drop.None {
			named[drop.Reason(why).String()] = count
		}
	}
	return named
}

func whyAndFix(r api.Reason) string {
	if r.Name == "" {
		return ""
	}
	return text.Words(r.Why()+".", text.Fix(r.Fix))
}

// firstOfEachReason is text.FirstOfEach for whyAndFix, which it spares the rows that repeat a reason.
func firstOfEachReason() func(api.Reason) []string {
	seen := map[string]bool{}
	return func(r api.Reason) []string {
		if r.Name == "" || seen[r.Name] {
			return nil
		}
		seen[r.Name] = true
		return []string{whyAndFix(r)}
	}
}
