// Package unit asks systemd how it runs sagw.service, and finds what in a config would not work there.
package unit

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"sagw/internal/config"
	"sagw/internal/settings"
)

const name = "sagw.service"

// A Unit is the service's settings, drop-ins included, by the names that systemctl show gives them.
type Unit struct {
	settings map[string]string
}

// Installed returns the unit as systemd has loaded it.
func Installed() (*Unit, error) {
	out, err := exec.Command("systemctl", "show", name).Output()
	if err != nil {
		return nil, fmt.Errorf("cannot ask systemd about %s: %w", name, err)
	}
	u := parse(string(out))
	if u.settings["LoadState"] != "loaded" {
		return nil, errors.New(name + " is not installed, or is masked")
	}
	return u, nil
}

func parse(shown string) *Unit {
	u := &Unit{settings: map[string]string{}}
	for line := range strings.Lines(shown) {
		key, value, _ := strings.Cut(line, "=")
		u.settings[key] = strings.TrimSpace(u.settings[key] + " " + value) // some lists take a line for each item
	}
	return u
}

func (u *Unit) list(key string) []string { return strings.Fields(u.settings[key]) }

// ConfigPath returns the config file that the service runs.
func (u *Unit) ConfigPath() string {
	_, command, _ := strings.Cut(u.settings["ExecStart"], "argv[]=")
	command, _, _ = strings.Cut(command, " ; ")
	words := strings.Fields(strings.NewReplacer(" --config=", " -c ", " --config ", " -c ", " -c=", " -c ").Replace(command))

	flag := slices.Index(words, "-c")
	hasValue := flag >= 0 && flag+1 < len(words)
	if !hasValue {
		return config.DefaultPath
	}
	path := words[flag+1]
	if filepath.IsAbs(path) {
		return path
	}
	return filepath.Join("/", strings.TrimLeft(u.settings["WorkingDirectory"], "!-"), path)
}

// Runs reports whether a file is the service's config.
func (u *Unit) Runs(path string) bool {
	ours, ourErr := os.Stat(u.ConfigPath())
	theirs, theirErr := os.Stat(path)
	return ourErr == nil && theirErr == nil && os.SameFile(ours, theirs)
}

// Check returns what would keep the service from starting on a config, and what would keep a part from working.
func (u *Unit) Check(c *settings.Gateway) (faults, warnings config.Problems, err error) {
	main := c.Inputs[0].Path
	inputs := c.Inputs
	if !u.Runs(main) {
		inputs = inputs[1:] // a draft, which will be copied into place
	}

	faults, err = u.checkInputs(inputs)
	if err != nil {
		return nil, nil, err
	}
	socketFaults, socketWarnings := u.checkControlSocket(main, c.Control)
	return append(faults, socketFaults...), append(socketWarnings, u.checkCapabilities(main, c.VPNs)...), nil
}
