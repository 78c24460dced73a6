package policy

import (
	"errors"
	"slices"
)

// maxWork is in address ranges handled, and takes a few seconds to use up.
const maxWork = 4_000_000

var errTooComplex = errors.New("the config's lists are too large or too tangled to convert")

// A Calculator combines filters. Since that can multiply their rules, it bounds the work for one whole import.
// Once Err returns an error, every result is void. The zero value is ready.
type Calculator struct{ work int }

// Err returns an error if the work is used up.
func (c *Calculator) Err() error {
	if c.work > maxWork {
		return errTooComplex
	}
	return nil
}

// Spend counts work, and reports whether it was still within the bound.
func (c *Calculator) Spend(work int) bool {
	c.work += work
	return c.work <= maxWork
}

// SpendOn counts the work of handling the sets.
func (c *Calculator) SpendOn(sets ...Set) bool {
	for _, s := range sets {
		c.work += s.ranges
	}
	return c.Spend(1)
}

// Minus returns the SAs in any of the matches that are in none of the removed ones.
func (c *Calculator) Minus(matches []Match, removed ...Match) []Match {
	for _, gone := range removed {
		var rest []Match
		for _, m := range matches {
			if !c.Spend(m.cost() + gone.cost()) {
				return nil
			}
			rest = append(rest, m.minus(gone)...)
		}
		if len(rest) == 0 {
			return nil
		}
		matches = rest
	}
	return matches
}

// Intersect returns the SAs that are in a match of each list.
func (c *Calculator) Intersect(these, those []Match) []Match {
	var both []Match
	for _, this := range these {
		for _, that := range those {
			if !c.Spend(this.cost() + that.cost()) {
				return nil
			}
			both = append(both, this.intersect(that))
		}
	}
	return slices.DeleteFunc(both, Match.IsEmpty)
}

// Given returns the SAs on which the filter gives the verdict.
func (c *Calculator) Given(verdict Action, f Filter) []Match {
	var matches []Match
	if verdict == Permit {
		matches = []Match{Everything}
	}

	// Going backwards, each rule overrides all that was gathered so far.
	for _, rule := range slices.Backward(f.Reachable()) {
		if rule.Action == verdict {
			matches = append(matches, rule.Match)
		} else {
			matches = c.Minus(matches, rule.Match)
		}
	}
	slices.Reverse(matches)
	return matches
}

// Both returns a filter that permits what both permit.
func (c *Calculator) Both(first, second Filter) Filter {
	if len(second) == 0 {
		return first
	}
	testsMoreThanRP := func(r Rule) bool { return r.Match.Tests(Source) || r.Match.Tests(Group) }
	if slices.ContainsFunc(first, testsMoreThanRP) {
		return slices.Concat(Rules(Deny, c.Given(Deny, first)), second)
	}

	// Naming the permitted RPs reads better than denying all others.
	rps := Union(c.Permitted(RP, first)...)
	var narrowed Filter
	for _, rule := range slices.Concat(second, Filter{{Permit, Everything}}).Reachable() {
		if rule.Action == Permit && c.SpendOn(rps) {
			rule.Match = rule.Match.With(RP, rps)
		}
		narrowed = append(narrowed, rule)
	}
	return append(narrowed, DenyAll)
}

// Agree reports whether two filters give the same verdict on every SA.
func (c *Calculator) Agree(a, b Filter) bool {
	onlyA := c.Intersect(c.Given(Permit, a), c.Given(Deny, b))
	onlyB := c.Intersect(c.Given(Permit, b), c.Given(Deny, a))
	return len(onlyA)+len(onlyB) == 0
}

// Permitted returns what a filter that tests only one field permits: a set for each part of a permit rule.
func (c *Calculator) Permitted(field Field, f Filter) []Set {
	var sets []Set
	for _, m := range c.Given(Permit, f) {
		sets = append(sets, m[field])
	}
	return sets
}
