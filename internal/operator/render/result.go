package render

import (
	"encoding/json"
	"io"
	"strings"

	"sagw/internal/operator/api"
	"sagw/internal/operator/text"
)

// Result prints an api.Result.
func Result(w io.Writer, body io.Reader) error {
	var result api.Result
	if err := json.NewDecoder(body).Decode(&result); err != nil {
		return err
	}
	if len(result.Changes) == 0 {
		result.Changes = []string{"nothing changed"}
	}
	var b strings.Builder
	for _, warning := range result.Warnings {
		b.WriteString("warning: " + text.Plain(warning) + "\n")
	}
	for _, change := range result.Changes {
		b.WriteString(text.Plain(change) + "\n")
	}
	_, err := io.WriteString(w, b.String())
	return err
}
