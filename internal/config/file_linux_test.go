package config

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

func newPipe(t *testing.T) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "pipe")
	if err := syscall.Mkfifo(path, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func expectError(t *testing.T, err error, want string) {
	t.Helper()
	if !strings.Contains(fmt.Sprint(err), want) {
		t.Errorf("got %v, want an error with %q", err, want)
	}
}

func TestConfigFromAPipe(t *testing.T) {
	path := newPipe(t)
	written := make(chan error, 1)
	go func() { written <- os.WriteFile(path, []byte(minimalSpeaker), 0) }()

	c, err := Load(path)
	if err != nil || c.BGP.ASN != 65000 {
		t.Fatalf("%+v, %v", c, err)
	}
	if err := <-written; err != nil {
		t.Error(err)
	}
}

func TestOddPasswordFiles(t *testing.T) {
	dir := t.TempDir()
	for name, content := range map[string]string{"large": strings.Repeat("x", 5000), "latin1": "z\xfcrich", "utf16": "k\x00e\x00y\x00"} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	parseWith := func(passwordFile string) (*Config, error) {
		content := edit(t, example(t), `# password = "example"`, fmt.Sprintf("password_file = %q", passwordFile))
		return Parse(filepath.Join(dir, "c.toml"), []byte(content))
	}

	for path, want := range map[string]string{"large": "is larger than 4 KiB", ".": "is not a file", os.DevNull: "is not a file", "utf16": "utf16 holds a NUL byte"} {
		_, err := parseWith(path)
		expectError(t, err, want)
	}

	c, err := parseWith("latin1")
	if err != nil {
		t.Fatal(err)
	}
	if password := c.BGP.Peers[0].Password; password != "z\uFFFDrich" {
		t.Errorf("the password is %q", password)
	}
	expectError(t, Problems(c.Warnings), "latin1 holds bytes that are not UTF-8")
}
