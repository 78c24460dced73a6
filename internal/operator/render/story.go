package render

import (
	"strings"

	"sagw/internal/operator/api"
	"sagw/internal/operator/text"
)

var roleNames = map[string]string{api.SourceSite: "the source's site", api.Reflector: "route reflector", api.ASBR: "ASBR", api.OtherSite: "another site"}

// Story returns the text of one.
func Story(s *api.Story) string {
	var b strings.Builder
	for i := range s.Steps {
		step := &s.Steps[i]
		role := text.When(step.Error == "", roleNames[step.Role])
		routerID := text.Labelled("with router id", text.Address(step.RouterID))
		b.WriteString(text.Plain(text.Words("At", step.Gateway, routerID, text.When(role != "", "("+role+")"))) + ":\n")

		account := text.Plain("It could not be asked: "+step.Error) + "\n"
		if step.Error == "" {
			account = Explanation(&step.Explanation)
		}
		for line := range strings.Lines(account) {
			b.WriteString("  " + line)
		}
		b.WriteString("\n")
	}

	b.WriteString(text.Plain(text.Flow(s.Source, s.Group)+": "+s.Conclusion) + ".\n")
	if s.Fix != "" {
		b.WriteString(text.Plain(text.Fix(s.Fix)) + "\n")
	}
	return b.String()
}
