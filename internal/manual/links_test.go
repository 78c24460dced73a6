package manual

import (
	"fmt"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var (
	markdownLink = regexp.MustCompile(`\]\(([^):]+)\)`) // without a colon, so not to a web site
	pathInDocs   = regexp.MustCompile(`(?:^|[^\w/])(docs/[\w/-]+\.\w+(?:#[\w-]+)?)`)
	codeBlock    = regexp.MustCompile("(?s)```.*?```")
	heading      = regexp.MustCompile(`(?m)^#+ (.*)$`)
	notInAnchor  = regexp.MustCompile(`[^\w -]`)
)

// The last release's config files are kept as they were, with the paths of its manual.
const releasedFiles = "integration/released/testdata/"

func TestLinksInPagesResolve(t *testing.T) {
	links := 0
	for _, page := range projectFiles(t) {
		if path.Ext(page) != ".md" {
			continue
		}
		for _, match := range markdownLink.FindAllStringSubmatch(prose(readFile(t, page)), -1) {
			links++
			err := follow(fromRoot(page, match[1]))
			if err != nil {
				t.Errorf("%s links to %s: %v", page, match[1], err)
			}
		}
	}
	if links == 0 {
		t.Error("no page has a link")
	}
}

// Messages, comments, scripts and the files to deploy name a page by its path from the project's root.
func TestPathsOfPagesResolveInEveryFile(t *testing.T) {
	paths := 0
	for _, file := range projectFiles(t) {
		if strings.HasPrefix(file, releasedFiles) {
			continue
		}
		for _, match := range pathInDocs.FindAllStringSubmatch(readFile(t, file), -1) {
			paths++
			err := follow(match[1])
			if err != nil {
				t.Errorf("%s names %s: %v", file, match[1], err)
			}
		}
	}
	if paths == 0 {
		t.Error("no file names a page")
	}
}

func TestBrokenLinksAreNoticed(t *testing.T) {
	for _, link := range []string{"nowhere.md", "install.md#nowhere", "#nowhere", "README.md", "sources.md#junos"} {
		if follow(fromRoot("docs/sources.md", link)) == nil {
			t.Errorf("%s passes for a link", link)
		}
	}
}

func fromRoot(page, link string) string {
	if strings.HasPrefix(link, "#") {
		return page + link
	}
	return path.Join(path.Dir(page), link)
}

// follow takes a path from the project's root, which may end in an anchor.
func follow(link string) error {
	file, anchor, hasAnchor := strings.Cut(link, "#")
	file = filepath.Join(projectRoot, file)
	if !hasAnchor {
		_, err := os.Stat(file)
		return err
	}

	page, err := os.ReadFile(file)
	if err != nil {
		return err
	}
	if !slices.Contains(anchors(string(page)), anchor) {
		return fmt.Errorf("the page has no heading for #%s", anchor)
	}
	return nil
}

// anchors names a page's headings as GitHub does.
func anchors(page string) (names []string) {
	for _, match := range heading.FindAllStringSubmatch(prose(page), -1) {
		words := notInAnchor.ReplaceAllString(strings.ToLower(match[1]), "")
		names = append(names, strings.ReplaceAll(words, " ", "-"))
	}
	return names
}

func prose(page string) string {
	return codeBlock.ReplaceAllString(page, "")
}
