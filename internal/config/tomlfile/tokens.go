package tomlfile

import (
	"bytes"
	"strings"
)

type tokenKind uint8

const (
	endOfFile tokenKind = iota
	endOfLine
	bareWord // a key, number, date or boolean, or a part of one
	quoted
	dot
	comma
	equals
	openBracket
	closeBracket
	openBrace
	closeBrace
)

var punctuation = map[byte]tokenKind{
	'.': dot, ',': comma, '=': equals, '[': openBracket, ']': closeBracket, '{': openBrace, '}': closeBrace,
}

// wordEnds holds the bytes that no bare word has.
const wordEnds = ".,=[]{}#\"' \t\r\n"

type token struct {
	kind       tokenKind
	start, end int // offsets in the text
	line       int
}

// A tokenizer splits TOML just far enough to tell its structure from its strings and comments. It allocates nothing,
// and leaves it to the TOML library to judge each token.
type tokenizer struct {
	text       []byte
	offset     int
	lineBreaks int // before the offset
}

// next returns the next token after any blanks and comment.
func (t *tokenizer) next() token {
	t.skipWhile(isBlank)
	if t.looksAt("#") {
		t.skipWhile(fitsInComment)
	}

	next := token{start: t.offset, line: t.lineBreaks + 1}
	next.kind = t.read()
	next.end = t.offset
	return next
}

func (t *tokenizer) read() tokenKind {
	if t.atEnd() {
		return endOfFile
	}
	first := t.text[t.offset]
	switch {
	case isLineBreak(first):
		t.step()
		return endOfLine
	case first == '"', first == '\'':
		t.skipString(first)
		return quoted
	case fitsInWord(first):
		t.skipWhile(fitsInWord)
		return bareWord
	}
	t.step()
	return punctuation[first]
}

// skipString also ends a one-line string at the end of its line, and any string at the end of the file.
func (t *tokenizer) skipString(quote byte) {
	delimiter := `"""`
	if quote == '\'' {
		delimiter = `'''`
	}
	multiLine := t.looksAt(delimiter)
	if !multiLine {
		delimiter = delimiter[:1]
	}
	t.offset += len(delimiter)

	for !t.looksAt(delimiter) {
		unclosed := t.atEnd() || !multiLine && isLineBreak(t.text[t.offset])
		if unclosed {
			return
		}
		escapes := quote == '"' && (t.looksAt(`\"`) || t.looksAt(`\\`))
		if escapes {
			t.step()
		}
		t.step()
	}
	t.offset += len(delimiter)

	if multiLine { // its text may end in quotes, so the delimiter is the last three
		t.skipWhile(func(b byte) bool { return b == quote })
	}
}

// step passes one byte, or both of a CRLF.
func (t *tokenizer) step() {
	if t.looksAt("\r\n") {
		t.offset++
	}
	if isLineBreak(t.text[t.offset]) {
		t.lineBreaks++
	}
	t.offset++
}

func (t *tokenizer) skipWhile(fits func(byte) bool) {
	for !t.atEnd() && fits(t.text[t.offset]) {
		t.offset++
	}
}

func (t *tokenizer) atEnd() bool { return t.offset == len(t.text) }

func (t *tokenizer) looksAt(s string) bool { return bytes.HasPrefix(t.text[t.offset:], []byte(s)) }

func isBlank(b byte) bool     { return b == ' ' || b == '\t' }
func isLineBreak(b byte) bool { return b == '\n' || b == '\r' }
func fitsInWord(b byte) bool  { return strings.IndexByte(wordEnds, b) < 0 }

// fitsInComment is false for control characters, so that the library still sees and refuses them.
func fitsInComment(b byte) bool {
	const del = 0x7f
	return b == '\t' || b >= ' ' && b != del
}

var unixLineBreaks = strings.NewReplacer("\r\n", "\n", "\r", "\n")

// compact drops comments and runs of blanks, because the TOML library copies its input several times. Every line keeps
// its number. Bytes that are not UTF-8 become U+FFFD, which is refused in a value.
func compact(text []byte) string {
	var out strings.Builder
	tokens := tokenizer{text: text}
	previousEnd := 0
	for t := tokens.next(); t.kind != endOfFile; t = tokens.next() {
		if t.start > previousEnd {
			out.WriteByte(' ')
		}
		out.Write(text[t.start:t.end])
		previousEnd = t.end
	}

	content := out.String()
	if strings.Contains(content, "\r") {
		content = unixLineBreaks.Replace(content)
	}
	return strings.ToValidUTF8(content, "\uFFFD")
}
