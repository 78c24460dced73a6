package tomlfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/BurntSushi/toml"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// ErrNotUTF8 is what is wrong with a text that holds U+FFFD, which stands in a File's values for such bytes.
var ErrNotUTF8 = errors.New("holds bytes that are not UTF-8; save the file as UTF-8")

// ErrNULByte is what is wrong with a file that is not text, or is in an encoding that it does not declare.
var ErrNULByte = errors.New("holds a NUL byte, as UTF-16 without a byte-order mark does; save the file as UTF-8")

// Text returns a file's content in UTF-8, going by its byte-order mark. Bytes of a legacy code page stay as they are,
// since they do no harm in a comment. It decodes while it reads, so that a large file is in memory only once.
func Text(file io.Reader, expectedSize int) ([]byte, error) {
	text := bytes.NewBuffer(make([]byte, 0, expectedSize+bytes.MinRead))
	_, err := text.ReadFrom(transform.NewReader(file, unicode.BOMOverride(transform.Nop)))
	return bytes.TrimLeft(text.Bytes(), "\ufeff"), err // an editor may have put its mark before another's
}

// decode turns a file's text into tables, if it is TOML and within the limits.
func (r *Reader) decode(name string, text []byte) (*File, error) {
	r.files++
	r.tally.bytes += len(text)

	const dosEndOfFile = "\x1a"
	text = bytes.TrimRight(text, dosEndOfFile)
	if before, _, hasNUL := bytes.Cut(text, []byte{0}); hasNUL {
		return nil, &Error{File: name, Line: lastLine(before), Message: "the line " + ErrNULByte.Error()}
	}
	if stop := walk(text, r.tally, nil); stop != nil {
		err := r.stopError(name, text, stop)
		_, r.tally.exceeded = errors.AsType[sharedLimitError](stop.cause)
		if r.tally.exceeded && r.files > 1 {
			err.Message = "together with the files read before it, " + err.Message
		}
		return nil, err
	}

	content := compact(text)
	values, err := decodeTOML(content)
	if err != nil {
		return nil, r.syntaxError(name, content, err)
	}
	return &File{Name: name, Values: values, content: content, options: r.options}, nil
}

// decodeTOML survives the panics with which the library meets what it does not expect, as a reload must.
func decodeTOML(content string) (values map[string]any, err error) {
	defer func() {
		if recover() != nil { // its text may quote a secret
			err = fmt.Errorf("%w: the parser gave up", errNotTOML)
		}
	}()
	_, err = toml.Decode(content, &values)
	return values, err
}

// stopError lets the library put a syntax error into words. It gets little more than the part that was walked.
func (r *Reader) stopError(name string, text []byte, stop *stop) *Error {
	if errors.Is(stop.cause, errNotTOML) {
		end := min(len(text), stop.at.start+maxValueLength)
		content := compact(text[:end])
		if _, err := decodeTOML(content); err != nil {
			return r.syntaxError(name, content, err)
		}
	}
	return &Error{File: name, Line: stop.at.line, Message: stop.cause.Error()}
}

func (r *Reader) syntaxError(name, content string, err error) *Error {
	syntax, ok := errors.AsType[toml.ParseError](err)
	if !ok {
		return &Error{File: name, Message: err.Error()}
	}
	e := &Error{File: name, Line: syntax.Position.Line, Message: syntax.Message}
	line := lineOf(content, e.Line)
	_, value, assigns := strings.Cut(line, "=")
	unquotedValue := assigns && !strings.ContainsAny(value, `"'`)

	switch {
	case strings.Contains(line, r.options.SecretKey): // the parser's message would quote it
		e.Message = fmt.Sprintf("not valid TOML; write a %s in straight quotes, once: %[1]s = 'text'", r.options.SecretKey)
	case strings.ContainsRune(line, '\uFFFD'):
		e.Message = "the line " + ErrNotUTF8.Error()
	case strings.ContainsAny(line, "“”‘’\u00a0"):
		e.Hint = "the line has curly quotes or a no-break space, as a word processor writes them"
	case unquotedValue:
		e.Hint = "addresses, durations and other text need quotes"
	}
	return e
}

func lastLine(text []byte) int {
	tokens := tokenizer{text: text}
	for !tokens.atEnd() {
		tokens.step()
	}
	return tokens.lineBreaks + 1
}

// lineOf returns the line with a number, or the nearest that there is.
func lineOf(content string, number int) (line string) {
	for line = range strings.SplitSeq(content, "\n") {
		number--
		if number <= 0 {
			break
		}
	}
	return line
}
