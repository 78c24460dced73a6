package junos

import (
	"slices"
	"strings"

	"sagw/internal/importer/transcript"
)

// A parser builds the tree from braces, set lines, or a mix of both.
type parser struct {
	tree
	scanner
	base        []string // the level that an [edit ...] line has named
	blocks      []block
	words       []string // of the statement so far
	start       *transcript.Line
	deactivated []pathAt
}

// A block is a brace that is still open.
type block struct {
	node     *node
	start    *transcript.Line
	inactive bool
}

type pathAt struct {
	path   []string
	origin *transcript.Line
}

func parse(lines []transcript.Line) (*tree, error) {
	p := &parser{tree: tree{root: &node{}}}
	for i := range lines {
		if err := p.line(&lines[i]); err != nil {
			return nil, err
		}
	}

	if !p.isBetweenTokens() {
		return nil, p.openedAt.Errorf("the string or comment never ends")
	}
	if len(p.blocks) > 0 {
		return nil, p.blocks[len(p.blocks)-1].start.Errorf("the brace is never closed; is the config cut short?")
	}
	for _, d := range p.deactivated {
		p.deactivate(p.root.find(d.path...), d.origin)
	}
	return &p.tree, nil
}

func (p *parser) line(line *transcript.Line) error {
	level, isLevel := strings.CutPrefix(line.Text, "[edit")
	if isLevel && p.isBetweenTokens() {
		p.base = strings.Fields(strings.TrimSuffix(level, "]"))
		if len(p.base) > maxDepth {
			return line.Errorf("the level is more than %d words deep", maxDepth)
		}
		return nil
	}

	if len(p.words) == 0 {
		p.start = line
	}
	for _, t := range p.scan(line) {
		if err := p.token(t, line); err != nil {
			return err
		}
	}

	// Outside braces, a statement ends with its line.
	if len(p.blocks) == 0 && !p.inString {
		return p.command(p.takeWords())
	}
	return nil
}

func (p *parser) takeWords() []string {
	words := p.words
	p.words = nil
	return words
}

func (p *parser) token(t token, line *transcript.Line) error {
	inSetLine := len(p.blocks) == 0 && len(p.words) > 0 && p.words[0] == "set"
	var err error
	switch {
	case t.is("{"):
		var opened block
		opened, err = p.statement(p.takeWords())
		p.blocks = append(p.blocks, opened)
	case t.is(";") && inSetLine:
		err = p.command(p.takeWords())
	case t.is(";"):
		_, err = p.statement(p.takeWords())
	case t.is("}") && len(p.blocks) == 0:
		err = line.Errorf("the closing brace has no opening one")
	case t.is("}"):
		_, err = p.statement(p.takeWords())
		p.blocks = p.blocks[:len(p.blocks)-1]
	default:
		p.words = append(p.words, t.text)
		return nil
	}

	if len(p.blocks) > maxDepth {
		return line.Errorf("braces are nested more than %d deep", maxDepth)
	}
	p.start = line
	return err
}

// statement adds words that ended in a brace or a semicolon.
func (p *parser) statement(words []string) (block, error) {
	b := block{node: p.root, start: p.start}
	if len(p.blocks) > 0 {
		outer := p.blocks[len(p.blocks)-1]
		b.node, b.inactive = outer.node, outer.inactive
	}
	if b.inactive {
		return b, nil
	}

	for len(words) > 0 && slices.Contains([]string{"inactive:", "protect:", "replace:"}, words[0]) {
		b.inactive = b.inactive || words[0] == "inactive:"
		words = words[1:]
	}
	if len(p.blocks) == 0 {
		words = slices.Concat(p.base, words)
	}
	if b.inactive {
		p.noteInactive(slices.Concat(b.node.path(), words), p.start)
		return b, nil
	}

	var err error
	b.node, err = p.addPath(b.node, words, p.start)
	return b, err
}

// command obeys a line such as "set ...". Any other line outside braces is the terminal's.
func (p *parser) command(words []string) error {
	if len(words) < 2 {
		return nil
	}

	path := slices.Concat(p.base, words[1:])
	switch words[0] {
	case "set":
		_, err := p.addPath(p.root, path, p.start)
		return err
	case "delete":
		p.root.find(path...).remove()
	case "deactivate":
		p.deactivated = append(p.deactivated, pathAt{path, p.start})
	case "activate", "insert", "rename", "copy":
		return p.start.Errorf("%q edits a config; import the output of show configuration", words[0])
	}
	return nil
}

func (p *parser) deactivate(n *node, origin *transcript.Line) {
	if n != nil {
		p.noteInactive(n.path(), origin)
		n.remove()
	}
}

func (p *parser) noteInactive(path []string, origin *transcript.Line) {
	if slices.Contains(path, "msdp") {
		p.inactive = append(p.inactive, lineOf(origin, path))
	}
}
