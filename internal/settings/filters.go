package settings

import (
	"sagw/internal/config"
	"sagw/meshgroup"
)

// filters converts each list of rules once, so that the VPNs that name a long one go on sharing it.
type filters map[filterID]meshgroup.Filter

type filterID struct {
	first  *config.Rule
	length int
}

func (f filters) of(rules config.Filter) meshgroup.Filter {
	if len(rules) == 0 {
		return nil
	}
	id := filterID{&rules[0], len(rules)}
	if f[id] == nil {
		f[id] = each(rules, func(r config.Rule) meshgroup.Rule { return meshgroup.Rule(r) })
	}
	return f[id]
}
