package importer

import (
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/text/encoding/unicode"

	"sagw/internal/importer/transcript"
)

func beforeEachLine(pager string) func(string) string {
	return func(text string) string { return strings.ReplaceAll(text, "\n", "\r\n"+pager) }
}

func inUTF16(order unicode.Endianness, mark unicode.BOMPolicy) func(string) string {
	return func(text string) string {
		encoded, _ := unicode.UTF16(order, mark).NewEncoder().String(text)
		return encoded
	}
}

func inSession(prompt, command string) func(string) string {
	const greeting = "Unauthorised \"access {\n  to the msdp lab } is logged\n\nPassword: \n"
	const log = "*Mar  1 00:00:01.000: %MSDP-5-PEER_UPDOWN: Session to msdp peer going up\n"
	return func(text string) string {
		return greeting + prompt + command + "\nBuilding configuration...\n\n" + strings.ReplaceAll(text, "\n", "\n"+log) + prompt + "exit\n"
	}
}

var backspaces = strings.Repeat("\b", 9)

var pastes = map[string]func(string) string{
	"CRLF":               beforeEachLine(""),
	"CR":                 func(text string) string { return strings.ReplaceAll(text, "\n", "\r") },
	"UTF-8 with a mark":  func(text string) string { return "\ufeff" + text },
	"UTF-16 with a mark": inUTF16(unicode.LittleEndian, unicode.UseBOM),
	"UTF-16, big-endian": inUTF16(unicode.BigEndian, unicode.UseBOM),
	"telnet's NUL":       func(text string) string { return strings.ReplaceAll(text, "\n", "\r\x00\r\n") },
	"no-break spaces":    func(text string) string { return strings.ReplaceAll(text, " ", "\u00a0") },
	"indented":           func(text string) string { return "    " + strings.ReplaceAll(text, "\n", "\n    ") },
	"banner bytes":       func(text string) string { return strings.ReplaceAll(text, "^C", "\x03") },
	"pager wiped":        beforeEachLine(" --More-- " + backspaces + "         " + backspaces),
	"pager logged":       beforeEachLine(" --More-- " + strings.Repeat("^H", 9) + "        " + strings.Repeat("^H", 9)),
	"pager copied":       beforeEachLine(" --More--         "),
	"pager on its line":  beforeEachLine(" --More-- \r\n"),
	"pager in reverse":   beforeEachLine("\x1b[7m--More--\x1b[m\r\x1b[K"),
	"pager of Junos":     beforeEachLine("---(more 45%)---\r                                        \r"),
	"IOS session":        inSession("pe1#", "sh run"),
	"XR session":         inSession("RP/0/RP0/CPU0:pe2#", "show running-config"),
	"Junos session":      inSession("{master:0}\nops@mx1> ", "show configuration | no-more"),
}

func TestPastedOutputReadsLikeACleanFile(t *testing.T) {
	for name := range samples {
		clean := sample(t, name)
		want := withoutPlaces(mustImport(t, "in", clean))

		for style, paste := range pastes {
			t.Run(name+"/"+style, func(t *testing.T) {
				if diff := cmp.Diff(want, withoutPlaces(mustImport(t, "in", paste(clean)))); diff != "" {
					t.Error(diff)
				}
			})
		}
	}
}

func TestUTF16WithoutAMarkIsRefused(t *testing.T) {
	for _, order := range []unicode.Endianness{unicode.BigEndian, unicode.LittleEndian} {
		_, err := transcript.Clean("in", []byte(inUTF16(order, unicode.IgnoreBOM)(sample(t, "ios"))))
		const want = "in:1: the line holds a NUL byte, as UTF-16 without a byte-order mark does; save the file as UTF-8"
		if err == nil || err.Error() != want {
			t.Errorf("got %v", err)
		}
	}
}

func TestIOSWithoutIndentation(t *testing.T) {
	clean := sample(t, "ios")
	flat := strings.ReplaceAll(strings.ReplaceAll(clean, "\n  ", "\n"), "\n ", "\n")
	if diff := cmp.Diff(mustImport(t, "in", clean).TOML, mustImport(t, "in", flat).TOML); diff != "" {
		t.Error(diff)
	}
}

func TestADescriptionInALegacyCodePageIsPointedOut(t *testing.T) {
	for city, isPointedOut := range map[string]bool{"Z\xfcrich": true, "Zürich": false} {
		content := "ip msdp peer 198.51.100.2\nip msdp description 198.51.100.2 " + city + "\n"
		result, err := Import([]File{{Name: "in", Data: []byte(content)}}, ios)
		if err != nil || strings.Contains(result.TOML, "not UTF-8") != isPointedOut {
			t.Errorf("%q gives %v and\n%s", city, err, result.TOML)
		}
	}
}
