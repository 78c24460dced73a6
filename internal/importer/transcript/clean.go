package transcript

import (
	"bytes"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const (
	maxLines      = 1_000_000
	maxLineLength = 16 << 10
)

var (
	// Such as R1#, RP/0/RP0/CPU0:pe1(config-msdp)# and user@mx>.
	prompt = regexp.MustCompile(`^[A-Za-z0-9][\w.:/@-]*(?: ?\(([^()]*)\))* ?[#>] ?(.*)$`)

	showsConfig     = regexp.MustCompile(`^(do )?(sh\w* +(run|start|conf)|more |wr\w* +t)`)
	changesJunos    = regexp.MustCompile(`^(set|delete|deactivate|activate|insert|rename) `)
	looksLikeConfig = regexp.MustCompile(`^(!$|(set|hostname|interface|router|ip|access-list) )|^[a-z-]+ \{`)

	logMessage = regexp.MustCompile(`^([*.\d]|[A-Z][a-z]{2} |RP/|LC/|%)[^%]*%?[A-Z0-9_-]+-[0-7]-[A-Z0-9_]+ ?:`)
	chatter    = regexp.MustCompile(`^(Building configuration|Current configuration|Enter configuration commands|` +
		`\{(master|backup|primary|secondary|linecard)[:\w-]*\}(\[edit\])?$|(Mon|Tue|Wed|Thu|Fri|Sat|Sun) [A-Z][a-z]{2} +\d)`)
)

// Clean returns the lines of a file that belong to the config, numbered as they were in the file.
func Clean(file string, data []byte) ([]Line, error) {
	// Further on, a NUL is what telnet puts after a carriage return.
	if firstCharacter := data[:min(len(data), 2)]; bytes.IndexByte(firstCharacter, 0) >= 0 {
		return nil, Line{File: file, Number: 1}.Errorf("the line holds a NUL byte, as UTF-16 without a byte-order mark does; save the file as UTF-8")
	}
	text, _, _ := transform.Bytes(unicode.BOMOverride(transform.Nop), data) // it replaces what it cannot read
	lines, err := split(file, string(text))
	if err != nil {
		return nil, err
	}

	lines, err = withoutBanners(withoutLogin(lines))
	if err != nil {
		return nil, err
	}

	for i := range lines {
		lines[i].Text = configText(lines[i].Text)
	}
	return slices.DeleteFunc(lines, func(l Line) bool { return strings.TrimSpace(l.Text) == "" }), nil
}

func split(file, text string) ([]Line, error) {
	lineEnd := "\n"
	if !strings.Contains(strings.TrimRight(text, "\n"), "\n") {
		lineEnd = "\r"
	}

	var lines []Line
	for raw := range strings.SplitSeq(text, lineEnd) {
		line := Line{File: file, Number: len(lines) + 1}
		if len(raw) > maxLineLength {
			return nil, line.Errorf("the line is longer than %d bytes; is this a router's config?", maxLineLength)
		}
		if line.Number > maxLines {
			return nil, line.Errorf("the file has more than %d lines", maxLines)
		}
		line.Text, line.AfterPager = withoutPager(shown(raw))
		lines = append(lines, line)
	}
	return lines, nil
}

// withoutLogin drops the greeting and all else that comes before the command that shows the config.
func withoutLogin(lines []Line) []Line {
	for i, line := range lines {
		if looksLikeConfig.MatchString(line.Text) {
			break
		}
		parts := prompt.FindStringSubmatch(line.Text)
		if parts != nil && showsConfig.MatchString(parts[2]) {
			return lines[i:]
		}
	}
	return lines
}

// configText returns what a line adds to the config, which for a prompt is only a command that configures.
func configText(text string) string {
	if chatter.MatchString(text) || logMessage.MatchString(text) {
		return ""
	}
	parts := prompt.FindStringSubmatch(text)
	if parts == nil {
		return text
	}

	mode, command := parts[1], strings.TrimSpace(parts[2])
	isQuery := strings.HasPrefix(command, "do ") || strings.HasPrefix(command, "show ")
	switch {
	case strings.HasPrefix(mode, "config") && !isQuery:
		// A mode within a mode has a longer name, such as config-msdp-peer.
		return strings.Repeat(" ", strings.Count(mode, "-")) + command
	case changesJunos.MatchString(command) && !strings.HasPrefix(command, "set cli "):
		return command
	}
	return ""
}
