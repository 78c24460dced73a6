package config

import (
	"bytes"
	"fmt"
	"path/filepath"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"

	"sagw/internal/config/tomlfile"
)

// readPassword reads the keys password and password_file. No message repeats a password.
func readPassword(s *section) string {
	const maxLength = 80 // the kernel's bound for TCP-MD5
	key := "password"
	password := unnoted(s, key, "", verbatim)
	shown := ""

	if path := unnoted(s, "password_file", "", text); path != "" {
		key = "password_file"
		if !filepath.IsAbs(path) {
			path = filepath.Join(filepath.Dir(s.document.name), path)
		}
		shown = quote(absolute(path)) // so that it holds wherever the output is saved
		if s.has("password") {
			s.fail(key, "set either password or password_file, not both")
		}
		var err error
		password, err = readPasswordFile(s, path)
		if err != nil {
			s.fail(key, "%v", err)
			return ""
		}
	}

	fits := password != "" && len(password) <= maxLength
	if s.has(key) && !fits {
		s.fail(key, "a TCP-MD5 password has 1 to %d bytes, not %d", maxLength, len(password))
	}
	if password != "" {
		s.noteSecret(key, shown, password)
	}
	return password
}

func absolute(path string) string {
	if whole, err := filepath.Abs(path); err == nil {
		return whole
	}
	return path
}

func readPasswordFile(s *section, path string) (string, error) {
	s.noteInputs("password_file", path)
	text, err := s.document.files.Read(path, maxPasswordFileSize)
	if err != nil {
		return "", err
	}

	// Further on, a NUL may be part of a key of random bytes.
	if firstCharacter := text[:min(len(text), 2)]; bytes.IndexByte(firstCharacter, 0) >= 0 {
		return "", fmt.Errorf("%s %w", path, tomlfile.ErrNULByte)
	}

	password := bytes.TrimRight(text, "\r\n")
	if !utf8.Valid(password) { // not an error, because it works between two gateways
		s.warn("password_file", "%s %v, or a router's password will not match", path, tomlfile.ErrNotUTF8)
		password, err = unicode.UTF8.NewDecoder().Bytes(password)
	}
	return string(password), err
}
