package importer

import (
	"errors"
	"flag"
	"maps"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/BurntSushi/toml"
	"github.com/google/go-cmp/cmp"

	"sagw/internal/config"
	"sagw/internal/importer/tomlout"
	"sagw/internal/outside"
)

var update = flag.Bool("update", false, "rewrite the golden files")

// samples are the configs in testdata. Every secret in a test is spelled HUSH.
var samples = map[string]*Dialect{"ios": ios, "iosxr": xr, "nxos": nxos, "eos": eos, "frr": frr, "junos": juniper, "junos-set": juniper}

func readText(t testing.TB, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func sample(t testing.TB, name string) string { return readText(t, "testdata/"+name+".cfg") }

func mustImport(t testing.TB, name, text string) *Result {
	t.Helper()
	result, err := Import([]File{{name, []byte(text)}}, nil)
	if err != nil {
		t.Fatalf("%v in:\n%s", err, text)
	}
	checkOutput(t, result)
	if strings.Contains(result.TOML, "HUSH") {
		t.Errorf("a secret is printed:\n%s", result.TOML)
	}
	return result
}

// checkOutput asserts what holds for any input: printable TOML that check refuses at the marks, and only there.
func checkOutput(t testing.TB, result *Result) {
	t.Helper()
	if strings.ContainsFunc(result.TOML, func(r rune) bool { return r != '\n' && !strconv.IsPrint(r) }) {
		t.Fatalf("the output could steer a terminal: %q", result.TOML)
	}
	if _, err := toml.Decode(result.TOML, &struct{}{}); err != nil {
		t.Fatalf("%v in:\n%s", err, result.TOML)
	}

	const mostErrorsShown = 100
	if result.ToFillIn >= mostErrorsShown {
		return
	}
	if diff := cmp.Diff(markedLines(result.TOML), refusedLines(result.TOML)); diff != "" {
		t.Fatalf("-marked +refused lines:\n%s\n%s", diff, result.TOML)
	}
}

func markedLines(output string) []int {
	var marked []int
	afterMark := false
	for i, line := range strings.Split(output, "\n") {
		if strings.HasPrefix(line, "#") {
			afterMark = afterMark || strings.HasPrefix(line, tomlout.FillIn)
		} else if afterMark {
			marked = append(marked, i+1)
			afterMark = false
		}
	}
	return marked
}

func refusedLines(output string) []int {
	_, err := config.Parse("out.toml", []byte(output))
	problems, _ := errors.AsType[config.Problems](err)

	refused := map[int]bool{}
	for _, p := range problems {
		refused[p.Line] = true
	}
	return slices.Sorted(maps.Keys(refused))
}

func TestSamples(t *testing.T) {
	for name, dialect := range samples {
		t.Run(name, func(t *testing.T) {
			result := mustImport(t, name+".cfg", sample(t, name))
			if result.Dialect != dialect || result.ToFillIn != 0 {
				t.Errorf("read as %s, with %d to fill in", result.Dialect.Name, result.ToFillIn)
			}

			golden := "testdata/" + name + ".toml"
			if *update {
				if err := os.WriteFile(golden, []byte(result.TOML), 0o644); err != nil {
					t.Fatal(err)
				}
			}
			if diff := cmp.Diff(readText(t, golden), result.TOML); diff != "" {
				t.Error(diff)
			}
		})
	}
}

var place = regexp.MustCompile(`(?m)^#   \S+:\d+:`)

func withoutPlaces(result *Result) string { return place.ReplaceAllString(result.TOML, "#") }

func TestJunosReadsTheSameInBothSyntaxes(t *testing.T) {
	braces, set := mustImport(t, "a", sample(t, "junos")), mustImport(t, "b", sample(t, "junos-set"))
	if diff := cmp.Diff(withoutPlaces(braces), withoutPlaces(set)); diff != "" {
		t.Error(diff)
	}
}

func TestConfigsOfOtherProjects(t *testing.T) {
	configs := map[string]int{"batfish": 4, "arista": 2, "frr": 4}
	peerLine := regexp.MustCompile(`(?m)(?:^ +peer|msdp peer|member) (\d+\.[\d.]+)`)

	for project, dialect := range map[string]*Dialect{"batfish": xr, "arista": eos, "frr": frr} {
		for _, path := range outside.Files(t, "router-configs/"+project+"/*.txt", configs[project]) {
			text := readText(t, path)
			result := mustImport(t, path, text)
			if result.Dialect != dialect {
				t.Errorf("%s is read as %s", path, result.Dialect.Name)
			}
			for _, peer := range peerLine.FindAllStringSubmatch(text, -1) {
				if !strings.Contains(result.TOML, "[[vpn.msdp.peer]]\naddress = "+strconv.Quote(peer[1])) {
					t.Errorf("%s: peer %s is missing", path, peer[1])
				}
			}
		}
	}
}

func TestFilesArePiecesOfOneConfig(t *testing.T) {
	whole := sample(t, "ios")
	cut := strings.Index(whole, "ip access-list standard")

	pieces, err := Import([]File{{"lists", []byte(whole[cut:])}, {"rest", []byte(whole[:cut])}}, nil)
	if err != nil {
		t.Fatal(err)
	}
	if diff := cmp.Diff(withoutPlaces(mustImport(t, "whole", whole)), withoutPlaces(pieces)); diff != "" {
		t.Error(diff)
	}
}

func TestBadInput(t *testing.T) {
	for want, texts := range map[string][]string{
		"has no MSDP config in a dialect":         {""},
		"no MSDP config; it was read as Junos":    {"set system host-name a"},
		"b:1: this is the config of two":          {"hostname one\nip msdp peer 10.0.0.1", "hostname two"},
		"a is FRR, but b is Junos":                {sample(t, "frr"), sample(t, "junos")},
		"say which with --dialect":                {"ip cef\nvrf context a"},
		"a:2: the banner never ends":              {"ip msdp peer 10.0.0.1\nbanner motd #\nhello"},
		"a:2: the brace is never closed":          {"protocols {\nmsdp {\npeer 10.0.0.1;\n"},
		"a:2: the closing brace has no opening":   {"protocols { msdp { } }\n}\n"},
		"a:1: the string or comment never ends":   {"set protocols msdp peer 10.0.0.1 authentication-key \"HUSH\n"},
		`a:2: "insert" edits a config`:            {"set protocols msdp import b\ninsert protocols msdp import a before b"},
		"a:2: the input has lost its indentation": {"feature msdp\nvrf context a\nip msdp peer 10.0.0.1"},
		"a:1: the line is longer than":            {strings.Repeat("x", 20000)},
		"a:1: the statement is more than 64":      {"set protocols msdp" + strings.Repeat(" x", 100)},
		"a:2: braces are nested more than 64":     {"protocols { msdp {\n" + strings.Repeat("{", 100) + "\n"},
	} {
		var files []File
		for i, text := range texts {
			files = append(files, File{string(rune('a' + i)), []byte(text)})
		}
		_, err := Import(files, nil)
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "HUSH") {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestInputIsBounded(t *testing.T) {
	_, err := ReadFiles([]string{"testdata/ios.cfg", "-"}, strings.NewReader(strings.Repeat("!", maxInput)))
	if err == nil || err.Error() != "stdin: the input is larger than 32 MiB" {
		t.Errorf("got %v", err)
	}
}

func fuzz(f *testing.F, choices ...*Dialect) {
	for name, dialect := range samples {
		if i := slices.Index(choices, dialect); i >= 0 {
			f.Add([]byte(sample(f, name)), uint8(i))
		}
	}
	for _, c := range cases {
		f.Add([]byte(c.input), uint8(len(choices)-1))
	}

	f.Fuzz(func(t *testing.T, data []byte, choice uint8) {
		result, err := Import([]File{{"fuzz", data}}, choices[int(choice)%len(choices)])
		if err == nil {
			checkOutput(t, result)
		}
	})
}

// The nil dialect is detection.
func FuzzIndented(f *testing.F) { fuzz(f, ios, xr, nxos, eos, frr, nil) }
func FuzzJunos(f *testing.F)    { fuzz(f, juniper) }
