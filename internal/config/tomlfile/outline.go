package tomlfile

import (
	"cmp"
	"errors"
	"strconv"
	"strings"
)

var errNotTOML = errors.New("not valid TOML")

// A node is the place of a value in the file.
type node struct {
	key   string // such as a.b.c
	path  string // such as a[2].b.c[0]
	depth int
}

func (n node) child(name string) node {
	return node{key: JoinPath(n.key, name), path: JoinPath(n.path, name), depth: n.depth + 1}
}

func (n node) element(index int) node {
	return node{key: n.key, path: IndexPath(n.path, index), depth: n.depth + 1}
}

// A keyUse is the latest place where a key stood.
type keyUse struct {
	path    string
	headers int // how many [[headers]] have named that place
}

// An outline walks the structure of a file without building it. It enforces the limits before the TOML library sees
// the file, and finds the lines of keys, which the library does not tell. It accepts all that the library does.
type outline struct {
	tokens tokenizer
	token  token
	keys   map[string]*keyUse
	tally  *tally
	lines  map[string]int // by path; only those that it has already are filled in
	stop   *stop
}

// A stop says where and why a walk ended early.
type stop struct {
	at    token
	cause error
}

// walk adds to the tally, and fills in the lines of the paths that lines has. It returns nil if it reaches the end of the text.
func walk(text []byte, tally *tally, lines map[string]int) *stop {
	o := outline{tokens: tokenizer{text: text}, keys: map[string]*keyUse{}, tally: tally, lines: lines}
	o.advance()

	var table node
	for o.skipEmptyLines(); o.token.kind != endOfFile; o.skipEmptyLines() {
		if o.accept(openBracket) {
			table = o.header()
		} else {
			o.assignment(table)
		}
	}
	tally.lines += o.tokens.lineBreaks
	return o.stop
}

// header reads what follows the first bracket of [a.b] or [[a.b]].
func (o *outline) header() node {
	isList := o.accept(openBracket)
	table := o.dottedKey(node{})
	if o.stop != nil {
		return table
	}

	if isList {
		use := o.keys[table.key]
		if use.headers == 0 {
			o.noteLine(table)
		}
		table = table.element(use.headers)
		use.headers++
		o.expect(closeBracket)
	}
	o.countValue(table)
	o.countTable()
	o.expect(closeBracket)
	return table
}

func (o *outline) assignment(table node) {
	n := o.dottedKey(table)
	o.expect(equals)
	o.value(n)
}

// dottedKey reads a.b.c, in which a and b are tables.
func (o *outline) dottedKey(table node) node {
	for {
		n, isNew := o.name(table)
		if !o.accept(dot) {
			return n
		}
		if isNew {
			o.countValue(n)
			o.countTable()
		}

		table = n
		if headers := o.keys[n.key].headers; headers > 0 {
			table = n.element(headers - 1)
		}
	}
}

// name reads one part of a key, and reports whether the table lacked it so far.
func (o *outline) name(table node) (n node, isNew bool) {
	spelling := o.tokens.text[o.token.start:o.token.end]
	o.require(o.token.kind == bareWord || o.token.kind == quoted, errNotTOML)
	o.require(len(table.key)+len(".")+len(spelling) <= maxKeyLength, errKeyTooLong)
	if o.stop != nil {
		return table, false
	}

	n = table.child(unquote(string(spelling)))
	use := o.keys[n.key]
	isNew = use == nil || use.path != n.path
	if isNew {
		o.keys[n.key] = &keyUse{path: n.path}
	}
	o.require(n.depth <= maxDepth, errTooDeep)
	if use == nil {
		err := o.tally.countKey(n.key)
		o.require(err == nil, err)
	}
	o.advance()
	return n, isNew
}

// unquote returns the name that a key spells. An empty one keeps quotes, or its path would be its table's.
func unquote(spelling string) string {
	name := strings.Trim(spelling, "'")
	if strings.HasPrefix(spelling, `"`) {
		if plain, err := strconv.Unquote(spelling); err == nil {
			name = plain
		}
	}
	return cmp.Or(name, `""`)
}

func (o *outline) value(n node) {
	o.countValue(n)
	switch {
	case o.accept(openBracket):
		o.items(closeBracket, func(index int) { o.value(n.element(index)) })
	case o.accept(openBrace):
		o.countTable()
		o.items(closeBrace, func(int) { o.assignment(n) })
	default:
		o.scalar()
	}
}

// items reads what stands between commas, and then the closing token.
func (o *outline) items(closing tokenKind, readItem func(index int)) {
	o.skipEmptyLines()
	for index := 0; o.token.kind != closing; index++ {
		readItem(index)
		o.skipEmptyLines()
		if !o.accept(comma) {
			break
		}
		o.skipEmptyLines()
	}
	o.expect(closing)
}

// scalar reads several tokens, as a fraction or a date has them.
func (o *outline) scalar() {
	inScalar := func() bool { return o.token.kind == bareWord || o.token.kind == quoted || o.token.kind == dot }
	o.require(inScalar(), errNotTOML)
	for start := o.token.start; inScalar(); o.advance() {
		o.require(o.token.end-start <= maxValueLength, errValueTooLong)
	}
}

func (o *outline) countValue(n node) {
	o.tally.values++
	o.require(o.tally.values <= maxValues, errTooManyValues)
	o.require(n.depth <= maxDepth, errTooDeep)
	o.noteLine(n)
}

func (o *outline) countTable() {
	o.tally.tables++
	o.require(o.tally.tables <= maxTables, errTooManyTables)
}

func (o *outline) noteLine(n node) {
	if _, wanted := o.lines[n.path]; wanted {
		o.lines[n.path] = o.token.line
	}
}

func (o *outline) skipEmptyLines() {
	for o.token.kind == endOfLine {
		o.advance()
	}
}

func (o *outline) expect(kind tokenKind) {
	found := o.accept(kind)
	o.require(found, errNotTOML)
}

func (o *outline) accept(kind tokenKind) bool {
	if o.token.kind != kind {
		return false
	}
	o.advance()
	return true
}

func (o *outline) advance() {
	if o.stop != nil {
		return
	}
	o.token = o.tokens.next()
	o.require(o.tally.lines+o.token.line <= maxLines || o.token.kind == endOfFile, errTooManyLines)
}

// require stops the walk unless something holds. The file then seems to have ended, so that every loop ends.
func (o *outline) require(holds bool, cause error) {
	if holds || o.stop != nil {
		return
	}
	o.stop = &stop{at: o.token, cause: cause}
	o.token = token{kind: endOfFile}
}
