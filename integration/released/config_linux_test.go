package released

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"sagw/integration/lab"
	"sagw/internal/config"
)

// newDefaults are the settings that a released file has gained since the release. Each changes what the file does, so
// CHANGELOG.md must name its key.
var newDefaults = []string{
	`vpn.boundary: ["default_boundary"]`,
	`vpn.forwarding.parent_continues: "60s"`,
	`vpn.forwarding.probe_interval: "3s"`,
	`vpn.forwarding.probes: true`,
}

var listIndex = regexp.MustCompile(`\[\d+\]`)

func TestConfigsMeanTheSame(t *testing.T) {
	files, err := filepath.Glob("testdata/*.toml")
	lab.Check(t, err)
	var gained []string
	for _, file := range files {
		list := "config-" + strings.TrimSuffix(filepath.Base(file), ".toml")
		for _, setting := range expectReleased(t, list, shownSettings(t, file)) {
			gained = append(gained, listIndex.ReplaceAllString(setting, ""))
		}
	}

	gained = slices.Compact(slices.Sorted(slices.Values(gained)))
	if !slices.Equal(gained, slices.Sorted(slices.Values(newDefaults))) {
		t.Errorf("the released files have gained these settings:\n%s\nbut newDefaults has:\n%s",
			strings.Join(gained, "\n"), strings.Join(newDefaults, "\n"))
	}
	for _, setting := range newDefaults {
		key, _, _ := strings.Cut(setting, ": ")
		expectInChangelog(t, key)
	}
}

func expectInChangelog(t *testing.T, key string) {
	t.Helper()
	changelog, err := os.ReadFile(filepath.Join(lab.Root(), "CHANGELOG.md"))
	lab.Check(t, err)
	if !strings.Contains(string(changelog), "`"+key) {
		t.Errorf("CHANGELOG.md does not name %s", key)
	}
}

// shownSettings lists what sagw show config --json prints for a file, such as `bgp.peer[0].port: 179`. The file is only
// loaded, since a gateway that ran it would connect to its peers.
func shownSettings(t *testing.T, file string) []string {
	t.Helper()
	c, err := config.Load(file)
	lab.Check(t, err)
	text, err := c.Effective.JSON("")
	lab.Check(t, err)

	var document map[string]any
	lab.Check(t, json.Unmarshal(text, &document))
	folder, err := filepath.Abs("testdata")
	lab.Check(t, err)

	var facts []string
	for _, fact := range settings(t, "", document) {
		facts = append(facts, strings.ReplaceAll(fact, folder, "testdata")) // a password_file is shown with its whole path
	}
	return facts
}

func settings(t *testing.T, path string, value any) (facts []string) {
	if table, isTable := value.(map[string]any); isTable {
		for key, inner := range table {
			facts = append(facts, settings(t, strings.TrimPrefix(path+"."+key, "."), inner)...)
		}
		return facts
	}
	if list, _ := value.([]any); slices.ContainsFunc(list, isTable) {
		for i, item := range list {
			facts = append(facts, settings(t, fmt.Sprintf("%s[%d]", path, i), item)...)
		}
		return facts
	}
	text, err := json.Marshal(value)
	lab.Check(t, err)
	return []string{path + ": " + string(text)}
}

func isTable(value any) bool {
	_, is := value.(map[string]any)
	return is
}

// No command shows a password, so these are looked for anywhere in the loaded config.
func TestPasswordsAreReadTheSame(t *testing.T) {
	c, err := config.Load("testdata/every-key.toml")
	lab.Check(t, err)
	texts := textsIn(reflect.ValueOf(c))
	for password, peers := range map[string]int{" in the file ": 1, "msdp": 1, "from a file": 3} {
		others := slices.DeleteFunc(slices.Clone(texts), func(text string) bool { return text == password })
		if found := len(texts) - len(others); found != peers {
			t.Errorf("%d peers have the password %q, not %d", found, password, peers)
		}
	}
}

// textsIn returns the strings in a value's exported fields, at any depth.
func textsIn(v reflect.Value) (texts []string) {
	switch v.Kind() {
	case reflect.String:
		return []string{v.String()}
	case reflect.Pointer:
		return textsIn(v.Elem())
	case reflect.Slice, reflect.Map:
		for _, item := range v.Seq2() {
			texts = append(texts, textsIn(item)...)
		}
	case reflect.Struct:
		for field, value := range v.Fields() {
			if field.IsExported() {
				texts = append(texts, textsIn(value)...)
			}
		}
	}
	return texts
}
