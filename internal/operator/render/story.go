package render

import (
	"strings"

	"sagw/internal/operator/api"
)

var roleNames = map[string]string{api.SourceSite: "the source's site", api.Reflector: "route reflector", api.ASBR: "ASBR", api.OtherSite: "another site"}

// Story returns the text of one.
func Story(s *api.Story) string {
	var b strings.Builder
	for i := range s.Steps {
		step := &s.Steps[i]
		role := when(step.Error == "", roleNames[step.Role])
		b.WriteString(Plain(words("At", step.Gateway, labelled("with router id", address(step.RouterID)), when(role != "", "("+role+")"))) + ":\n")

		text := Plain("It could not be asked: "+step.Error) + "\n"
		if step.Error == "" {
			text = Explanation(&step.Explanation)
		}
		for line := range strings.Lines(text) {
			b.WriteString("  " + line)
		}
		b.WriteString("\n")
	}

	b.WriteString(Plain(flow(s.Source, s.Group)+": "+s.Conclusion) + ".\n")
	if s.Fix != "" {
		b.WriteString(Plain(fix(s.Fix)) + "\n")
	}
	return b.String()
}
