package manual

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var update = flag.Bool("update", false, "write "+rfcPage+" anew")

const (
	rfcPage      = "docs/dev/rfc-tests.md"
	markerPrefix = "//rfc:"
)

var markerSyntax = regexp.MustCompile(`^` + markerPrefix + `(\w+) (?:\[(.+?)\] )?([^\[].*)$`)

// rule is what one marker says that its test checks.
type rule struct {
	rfc, sections, text string
}

// testsByRule holds the names of test functions, without their packages, so that moving a test changes nothing.
type testsByRule map[rule][]string

func TestRFCTableIsCurrent(t *testing.T) {
	tests := testsByRule{}
	for _, path := range projectFiles(t) {
		if strings.HasSuffix(path, "_test.go") {
			check(t, tests.addFile(path, readFile(t, path)))
		}
	}

	page := rfcPageIntroduction + tests.tables()
	if *update {
		check(t, os.WriteFile(filepath.Join(projectRoot, rfcPage), []byte(page), 0o644))
	}
	if readFile(t, rfcPage) != page {
		t.Errorf("%s is stale; run: go generate ./internal/manual", rfcPage)
	}
}

func TestMarkersBecomeRowsInTheOrderOfTheirSections(t *testing.T) {
	const source = "package p\n" +
		"//rfc:3618 [10.2] Mesh\nfunc TestB() {}\n" +
		"// A comment.\n//\n//rfc:3618 [10.2] Mesh\n//rfc:3618 [5.1, 5.2] A (*,G)\nfunc TestA() {}\n"
	const want = "\n## RFC 3618: MSDP\n\n" + tableHeader +
		"| 5.1, 5.2 | A (\\*,G) | `TestA` |\n" +
		"| 10.2 | Mesh | `TestA`, `TestB` |\n"

	tests := testsByRule{}
	check(t, tests.addFile("p_test.go", source))
	if got := tests.tables(); got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
}

func TestBadMarkersAreRefused(t *testing.T) {
	for name, source := range map[string]string{
		"apart from its test": "//rfc:3618 [3] A rule\n\nfunc TestA() {}",
		"above a helper":      "//rfc:3618 [3] A rule\nfunc helper() {}",
		"without a rule":      "//rfc:3618 [3]\nfunc TestA() {}",
		"of an unknown RFC":   "//rfc:3681 [3] A rule\nfunc TestA() {}",
	} {
		err := testsByRule{}.addFile("p_test.go", "package p\n"+source)
		if err == nil {
			t.Errorf("a marker %s is taken", name)
		}
	}
}

func (tests testsByRule) addFile(path, source string) error {
	file, err := parser.ParseFile(token.NewFileSet(), path, source, parser.ParseComments|parser.SkipObjectResolution)
	if err != nil {
		return err
	}

	testBelow := testsByComment(file)
	for _, group := range file.Comments {
		for _, comment := range group.List {
			if !strings.HasPrefix(comment.Text, markerPrefix) {
				continue
			}
			err := tests.add(comment.Text, testBelow[group])
			if err != nil {
				return fmt.Errorf("%s: %s: %w", path, comment.Text, err)
			}
		}
	}
	return nil
}

func testsByComment(file *ast.File) map[*ast.CommentGroup]string {
	names := map[*ast.CommentGroup]string{}
	for _, declaration := range file.Decls {
		function, isFunction := declaration.(*ast.FuncDecl)
		if !isFunction {
			continue
		}
		name := function.Name.Name
		if strings.HasPrefix(name, "Test") || strings.HasPrefix(name, "Fuzz") {
			names[function.Doc] = name
		}
	}
	return names
}

func (tests testsByRule) add(marker, test string) error {
	match := markerSyntax.FindStringSubmatch(marker)
	switch {
	case test == "":
		return errors.New("a marker belongs directly above a test function")
	case match == nil:
		return errors.New("a marker reads " + markerPrefix + "NUMBER [SECTIONS] RULE")
	case rfcTitles[match[1]] == "":
		return errors.New("add this RFC to rfcTitles in internal/manual")
	}
	checked := rule{rfc: match[1], sections: match[2], text: match[3]}
	tests[checked] = append(tests[checked], test)
	return nil
}

const tableHeader = "| Section | Rule | Tests |\n| --- | --- | --- |\n"

func (tests testsByRule) tables() string {
	var page strings.Builder
	var currentRFC string
	for _, r := range slices.SortedFunc(maps.Keys(tests), compareRules) {
		if r.rfc != currentRFC {
			currentRFC = r.rfc
			fmt.Fprintf(&page, "\n## %s\n\n%s", rfcHeading(r.rfc), tableHeader)
		}
		names := slices.Compact(slices.Sorted(slices.Values(tests[r])))
		text := strings.ReplaceAll(r.text, "*", `\*`)
		fmt.Fprintf(&page, "| %s | %s | `%s` |\n", r.sections, text, strings.Join(names, "`, `"))
	}
	return page.String()
}

func rfcHeading(rfc string) string {
	if rfc == "draft" {
		return rfcTitles[rfc]
	}
	return "RFC " + rfc + ": " + rfcTitles[rfc]
}

func compareRules(a, b rule) int {
	return cmp.Or(
		cmp.Compare(a.rfc, b.rfc),
		cmp.Compare(sortKey(a.sections), sortKey(b.sections)),
		cmp.Compare(a.text, b.text),
	)
}

var number = regexp.MustCompile(`\d+`)

// sortKey puts section 5 before 5.1, and that before 10.
func sortKey(sections string) string {
	subsectionsLast := strings.ReplaceAll(sections, ".", "~")
	return number.ReplaceAllStringFunc(subsectionsLast, func(digits string) string {
		return fmt.Sprintf("%05s", digits)
	})
}
