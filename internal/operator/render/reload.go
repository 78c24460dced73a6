package render

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"strings"

	"sagw/internal/operator/api"
	"sagw/internal/operator/text"
)

// maxReloadLines bounds each list that a reload prints.
const maxReloadLines = 100

// Reload prints the api.Result of a reload or its dry run.
func Reload(w io.Writer, body io.Reader) error {
	var result api.Result
	if err := json.NewDecoder(body).Decode(&result); err != nil {
		return err
	}

	var b strings.Builder
	writeSome(&b, "", result.Warnings, func(warning string) string { return "warning: " + warning })
	writeSome(&b, "", result.Changes, func(change string) string { return change })
	if len(result.Keys) > 0 {
		b.WriteString("Keys:\n")
		writeSome(&b, "  ", result.Keys, keyChange)
	}

	isUnchanged := len(result.Changes)+len(result.Keys) == 0
	switch {
	case isUnchanged && result.DryRun:
		b.WriteString("nothing would change\n")
	case isUnchanged:
		b.WriteString("nothing changed\n")
	case len(result.Connections) > 0:
		b.WriteString("Connections:\n")
		writeSome(&b, "  ", result.Connections, connectionChange)
	default:
		b.WriteString("No BGP or MSDP connection resets.\n")
	}
	if result.DryRun && !isUnchanged {
		b.WriteString("This was a dry run; sagw reload applies it.\n")
	}
	_, err := io.WriteString(w, b.String())
	return err
}

func writeSome[T any](b *strings.Builder, indent string, rows []T, line func(T) string) {
	for _, row := range rows[:min(len(rows), maxReloadLines)] {
		b.WriteString(indent + text.Plain(line(row)) + "\n")
	}
	if len(rows) > maxReloadLines {
		fmt.Fprintf(b, "%s... and %d more, which --json would list\n", indent, len(rows)-maxReloadLines)
	}
}

func keyChange(k api.KeyChange) string {
	value := cmp.Or(k.New, k.Old)
	switch {
	case k.Change == "changed":
		return k.Key + ": " + k.Old + " -> " + k.New
	case k.Change == "password_changed":
		return k.Key + ": the password changes"
	case value == "":
		return k.Key + ": " + k.Change
	}
	return k.Key + ": " + k.Change + " " + value
}

func connectionChange(c api.ConnectionChange) string {
	return fmt.Sprintf("%s peer %v%s %s: %s", strings.ToUpper(c.Protocol), c.Address, text.When(c.VPN != "", " of VPN "+c.VPN), c.Effect, c.Reason)
}
