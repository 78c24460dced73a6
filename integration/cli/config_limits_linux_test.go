package cli

import (
	"fmt"
	"os"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"sagw/integration/lab"
)

// A badFile puts something at the config's path that must be refused.
type badFile struct {
	name    string
	create  func(path string) error
	message string // a pattern for what follows the path
}

// repeated makes a file of a head, and then a part many times over.
func repeated(head, part string, times int, tail string) func(string) error {
	return func(path string) error {
		return os.WriteFile(path, []byte(head+strings.Repeat(part, times)+tail), 0o644)
	}
}

func differentKeys(path string) error {
	var content []byte
	for n := range 2_000_000 {
		content = fmt.Appendf(content, "k%d = 1\n", n)
	}
	return os.WriteFile(path, content, 0o644)
}

func sparseTerabyte(path string) error {
	if err := os.WriteFile(path, nil, 0o644); err != nil {
		return err
	}
	return os.Truncate(path, 1<<40)
}

func badFiles() []badFile {
	const (
		tooDeep  = `:1: .* nested more than 12 deep`
		speaker  = "[bgp]\nasn = 1\nrouter_id = '192.0.2.1'\n"
		password = speaker + "[[bgp.peer]]\naddress = '192.0.2.2'\nasn = 1\npassword_file = "
	)
	return []badFile{
		{"nested lists", repeated("a = ", "[", 2_000_000, ""), tooDeep},
		{"nested tables", repeated("a = ", "{a=", 2_000_000, ""), tooDeep},
		{"a dotted key", repeated("", "a.", 2_000_000, "a = 1"), tooDeep},
		{"a dotted header", repeated("[", "a.", 2_000_000, "a]"), tooDeep},
		{"a huge key", repeated("", "k", 30<<20, " = 1"), `:1: .* longer than 256 bytes`},
		{"a huge value", repeated("bgp.asn = '", "\xff", 60<<20, "'"), `:1: .* longer than 4096 bytes`},
		{"tiny values", repeated("a = [", "1,", 10_000_000, "]"), `:1: .* more than 2000000 values`},
		{"tiny tables", repeated("", "[[vpn]]\n", 3_000_000, ""), `:500001: .* more than 500000 tables`},
		{"different keys", differentKeys, `:1001: .* more than 1000 different keys`},
		{"empty lines", repeated("", "\n", 60<<20, "?"), `:4000001: .* more than 4000000 lines`},
		{"commas", repeated("a = [", ",", 60<<20, ""), `:1: unexpected comma`},
		{"an error after a huge comment", repeated("#", "\xfc", 60<<20, "\n?"), `:2: expected`},
		{"many bad values", repeated(speaker+"listen = [", "1,", 500_000, "]"), `: there are more errors than these 100`},
		{"many bad tables", repeated(speaker, "[[vpn]]\n", 100_000, ""), `: there are more errors than these 100`},
		{"a terabyte", sparseTerabyte, ` is larger than 64 MiB`},
		{"a device", func(path string) error { return os.Symlink("/dev/zero", path) }, ` is not a file or a pipe`},
		{"a device as password", repeated(password+"'/dev/zero'", "", 0, ""), `:7: .*/dev/zero is not a file or a pipe`},
		{"a silent pipe", func(path string) error { return syscall.Mkfifo(path, 0o644) }, ` is a pipe .* within 10s`},
	}
}

func TestBadConfigsUnderAMemoryCap(t *testing.T) {
	lab.Long(t)
	lab.Need(t, "prlimit")
	const longestAnswer = 32 << 10
	memoryCap := fmt.Sprint("--data=", 256<<20)
	v := newVictim(t, "prlimit", memoryCap, lab.PlainBinary(t))

	expectRefusal := func(file badFile, command, out string, err error) {
		t.Helper()
		explained := regexp.MustCompile(regexp.QuoteMeta(v.ConfigPath) + file.message).MatchString(out)
		if err == nil || !explained || len(out) > longestAnswer {
			t.Fatalf("%s of %s: %v, and %d bytes:\n%.500s", command, file.name, err, len(out), out)
		}
	}
	for _, file := range badFiles() {
		lab.Check(t, os.Remove(v.ConfigPath))
		lab.Check(t, file.create(v.ConfigPath))

		out, err := lab.Loopback.Run("prlimit", memoryCap, lab.PlainBinary(t), "check", "--config", v.ConfigPath)
		expectRefusal(file, "check", out, err)

		out, err = v.Try("reload")
		expectRefusal(file, "reload", out, err)
		lab.ExpectText(t, out, "^nothing was changed; the old config runs on")
		v.serves()
	}
}
