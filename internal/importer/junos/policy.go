package junos

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"

	"sagw/internal/importer/policy"
	"sagw/internal/importer/router"
)

func problem(n *node, reason string) error { return router.Note{Line: n.firstLine(), Reason: reason} }

// An outcome is what a term does with an SA that it matches.
type outcome int

const (
	nextTerm outcome = iota
	nextPolicy
	accept
	reject
)

// A chain converts the policies of one import or export statement.
type chain struct {
	*reader
	sender       netip.Addr // invalid on export, where SAs come from any peer
	testedSender bool
}

// filter converts a chain of policies. What none of them accepts or rejects is accepted, as in sagw.
func (r *reader) filter(statement *node, sender netip.Addr) router.Setting[*router.Filter] {
	if statement == nil {
		return router.Setting[*router.Filter]{}
	}
	if !r.calculator.Spend(len(statement.ordered)) {
		return router.Outcome[*router.Filter](statement.line(), nil, r.calculator.Err())
	}
	policies := statement.children()

	var names []string
	for _, name := range policies {
		if name.group != policies[0].group {
			return router.Unknown[*router.Filter](name.line(), "the chain is partly inherited; import the output of show configuration | display inheritance")
		}
		names = append(names, name.word)
	}
	key := strings.Join(names, "\n")
	if r.filters[key] != nil {
		return router.Known(r.filters[key])
	}

	c := &chain{reader: r, sender: sender}
	rules, err := c.rules(policies)
	filter := &router.Filter{Name: strings.Join(names, "_then_"), Rules: rules.Reachable()}
	if err == nil && !c.testedSender {
		r.filters[key] = filter
	}

	result := router.Outcome(statement.firstLine(), filter, err)
	if err != nil {
		result.Related = statement.lines()
	}
	return result
}

func (c *chain) rules(names []*node) (policy.Filter, error) {
	var rules policy.Filter
	for _, name := range names {
		statement := c.root.find("policy-options", "policy-statement", name.word)
		if statement == nil {
			return nil, problem(name, "the policy is not in the input, or this is a policy expression")
		}
		for _, holder := range []*node{statement, c.root.child("policy-options")} {
			if walkup := holder.find("defaults", "route-filter", "walkup"); walkup != nil {
				return nil, problem(walkup, "the importer follows only the longest match of a route filter")
			}
		}

		own, err := c.policyRules(statement)
		if err != nil {
			return nil, err
		}
		rules = append(rules, own...)
	}
	return rules, c.calculator.Err()
}

// termsOf ends with the policy itself, whose own "from" and "then" are a last term without a name.
func termsOf(statement *node) []*node { return append(statement.child("term").children(), statement) }

func (c *chain) policyRules(statement *node) (policy.Filter, error) {
	var rules policy.Filter
	var left []policy.Match // for the next policy

	for _, term := range termsOf(statement) {
		branches, err := c.branches(term)
		if err != nil {
			return nil, err
		}
		for _, b := range branches {
			remaining := c.calculator.Minus([]policy.Match{b.match}, left...)
			switch b.outcome {
			case accept:
				rules = append(rules, policy.Rules(policy.Permit, remaining)...)
			case reject:
				rules = append(rules, policy.Rules(policy.Deny, remaining)...)
			case nextPolicy:
				left = append(left, b.match)
			case nextTerm:
			}
		}
	}
	return rules, nil
}

// A branch is the SAs for which a term has one outcome. The branches of a term do not overlap.
type branch struct {
	match   policy.Match
	outcome outcome
}

func (c *chain) branches(term *node) ([]branch, error) {
	if !c.calculator.Spend(1) {
		return nil, c.calculator.Err()
	}
	if to := term.child("to"); !to.isVoid() {
		return nil, problem(to, router.UnknownCondition)
	}
	then, err := outcomeOf(term.child("then"))
	if err != nil {
		return nil, err
	}

	from := term.child("from")
	applies, err := c.appliesToSender(from)
	if err != nil || !applies {
		return nil, err
	}

	groups, err := c.routeList(from, groupConditions)
	if err != nil {
		return nil, err
	}
	sources, err := c.routeList(from, sourceConditions)
	if err != nil {
		return nil, err
	}
	testsBoth := groups.isTested && sources.isTested
	if testsBoth && (groups.hasActions() || sources.hasActions()) {
		return nil, problem(from, "a filter has its own action in a term that tests both source and group, and it is not certain which counts")
	}

	var branches []branch
	for _, g := range groups.parts {
		for _, s := range sources.parts {
			match := policy.Everything.With(policy.Group, g.addresses).With(policy.Source, s.addresses)
			branches = append(branches, branch{match, *cmp.Or(g.outcome, s.outcome, &then)})
		}
	}
	return branches, nil
}

// appliesToSender settles "from neighbor", and refuses the conditions that are not about addresses.
func (c *chain) appliesToSender(from *node) (bool, error) {
	applies := true
	for _, condition := range from.statements() {
		switch {
		case slices.Contains(groupConditions, condition.word), slices.Contains(sourceConditions, condition.word):
		case condition.word == "neighbor" && c.sender.IsValid():
			c.testedSender = true
			applies = condition.child(c.sender.String()) != nil
		default:
			return false, problem(condition, router.UnknownCondition)
		}
	}
	return applies, nil
}

// outcomeOf reads the actions under a node. Those that only change a route's attributes mean nothing for an SA.
func outcomeOf(actions *node) (outcome, error) {
	if other := actions.child("default-action"); other != nil {
		return nextTerm, problem(other, "the importer does not follow default-action")
	}

	var found []outcome
	for o, path := range map[outcome][]string{accept: {"accept"}, reject: {"reject"}, nextTerm: {"next", "term"}, nextPolicy: {"next", "policy"}} {
		if actions.find(path...) != nil {
			found = append(found, o)
		}
	}
	switch len(found) {
	case 0:
		return nextTerm, nil
	case 1:
		return found[0], nil
	}
	return nextTerm, problem(actions, "the actions contradict each other")
}
