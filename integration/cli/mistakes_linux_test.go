package cli

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	"sagw/integration/lab"
)

// A mistake is something that an operator gets wrong, and what the gateway must then say.
type mistake struct {
	name string
	// make sets the network up, and returns the first place where the operator would look.
	make func(p lab.Plant) look
	// Patterns that one output must match.
	cause, fix string
}

// A look runs a command and returns what it prints.
type look func() string

// ask runs a command against a gateway, whether or not it succeeds.
func ask(g *lab.Gateway, command string) look {
	return func() string {
		out, _ := g.Try(strings.Fields(command)...)
		return out
	}
}

// checkOf runs sagw check on a config.
func checkOf(p lab.Plant, sections ...string) look {
	path := lab.WriteFile(p.T, lab.TempDir(p.T), "config.toml", strings.Join(sections, ""))
	return func() string {
		out, _ := lab.Loopback.Run(lab.Binary(p.T), "check", "--config", path)
		return out
	}
}

//rfc:8950 Without the capability, a peer gets no IPv4 prefix with an IPv6 next hop
func TestMistakesNameTheirCauseAndFix(t *testing.T) {
	t.Parallel()
	all := slices.Concat(configMistakes, sessionMistakes, sourceMistakes, joinMistakes, borderMistakes, hostMistakes, confederationMistakes, rpMistakes)
	for _, m := range all {
		t.Run(m.name, func(t *testing.T) {
			look := m.make(lab.NewPlant(t))
			cause, fix := regexp.MustCompile("(?m)"+m.cause), regexp.MustCompile("(?m)"+m.fix)

			var output string
			t.Cleanup(func() { t.Logf("the operator sees:\n%s", output) })
			lab.Eventually(t, "the output matches "+m.cause+" and "+m.fix, func() bool {
				output = look()
				return cause.MatchString(output) && fix.MatchString(output)
			})
		})
	}
}
