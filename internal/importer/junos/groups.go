package junos

import (
	"path"
	"slices"
	"strings"

	"sagw/internal/importer/router"
)

// maxInheritanceSteps bounds the pairs of a statement and a group's statement that are compared.
const maxInheritanceSteps = 20_000_000

// inheritedSections are the top-level statements that the reader looks at.
var inheritedSections = []string{"protocols", "routing-instances", "routing-options", "policy-options", "logical-systems"}

// An inheritance copies the statements of groups to where apply-groups names them.
type inheritance struct {
	*tree
	groups *node
	steps  int
	notes  router.Notes
}

// A donor is a group's node at the same path as the node that inherits from it.
type donor struct {
	group string
	node  *node
}

func applyGroups(t *tree) (router.Notes, error) {
	in := &inheritance{tree: t, groups: t.root.child("groups")}
	err := in.expand(t.root, nil)
	return in.notes, err
}

// expand takes the donors in order of priority: groups named further in come first, and then the first named.
func (in *inheritance) expand(n *node, outer []donor) error {
	donors := slices.Concat(in.namedAt(n), outer)
	except := n.child("apply-groups-except")
	donors = slices.DeleteFunc(donors, func(d donor) bool { return except.child(d.group) != nil })
	n.child("apply-groups").drop()
	except.drop()

	for _, d := range donors {
		if err := in.copyChildren(n, d); err != nil {
			return err
		}
	}

	for _, child := range n.children() {
		if n == in.root && !slices.Contains(inheritedSections, child.word) {
			continue
		}
		inner := in.descend(donors, child.word)
		if in.steps > maxInheritanceSteps {
			return child.origin.Errorf("the groups are too many to apply; import the output of show configuration | display inheritance")
		}
		if err := in.expand(child, inner); err != nil {
			return err
		}
	}
	return nil
}

// drop removes a statement that has done its work, which unlike a deactivated one leaves its parent in force.
func (n *node) drop() {
	if n != nil {
		n.removed = true
		delete(n.parent.byWord, n.word)
	}
}

func (in *inheritance) namedAt(n *node) []donor {
	var donors []donor
	for _, name := range n.child("apply-groups").children() {
		group := in.groups.child(name.word)
		if group == nil {
			in.notes.Add(name.line(), "the group is not in the input, so whatever it adds is missing")
			continue
		}

		found := []donor{{name.word, group}}
		for _, word := range n.path() {
			found = in.descend(found, word)
		}
		donors = append(donors, found...)
	}
	return donors
}

func (in *inheritance) copyChildren(n *node, d donor) error {
	for _, given := range d.node.children() {
		in.steps++
		if isWildcard(given.word) || given.isVoid() || n.child(given.word) != nil {
			continue
		}
		copied, err := in.add(n, given.word, given.origin)
		if err != nil {
			return err
		}
		copied.group = d.group
	}
	return nil
}

func (in *inheritance) descend(donors []donor, word string) []donor {
	var inner []donor
	for _, d := range donors {
		if in.steps > maxInheritanceSteps {
			return nil
		}
		in.steps += 1 + len(d.node.wildcards)
		if child := d.node.child(word); child != nil && !isWildcard(word) {
			inner = append(inner, donor{d.group, child})
		}
		for _, child := range d.node.wildcards {
			if !child.removed && matchesWildcard(child.word, word) {
				inner = append(inner, donor{d.group, child})
			}
		}
	}
	return inner
}

func isWildcard(word string) bool {
	return strings.HasPrefix(word, "<") && strings.HasSuffix(word, ">")
}

// shellStyle hides slashes, which a wildcard of Junos matches like any other character.
var shellStyle = strings.NewReplacer("/", "\x00", "[!", "[^")

func matchesWildcard(pattern, word string) bool {
	matches, _ := path.Match(shellStyle.Replace(pattern[1:len(pattern)-1]), shellStyle.Replace(word)) // a bad pattern matches nothing
	return matches
}
