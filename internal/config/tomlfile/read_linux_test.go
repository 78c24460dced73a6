package tomlfile

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"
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

func TestPipeThatNeverEnds(t *testing.T) {
	const timedOut = "is a pipe that was not written and closed"
	const limit Size = 4 << 10
	path := newPipe(t)
	_, err := readFile(path, limit, time.Now().Add(50*time.Millisecond))
	expectError(t, err, timedOut)

	writer, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer writer.Close()
	_, err = readFile(path, limit, time.Now().Add(50*time.Millisecond))
	expectError(t, err, timedOut)

	if _, err := writer.Write(make([]byte, limit+1)); err != nil {
		t.Fatal(err)
	}
	_, err = readFile(path, limit, time.Now().Add(time.Minute))
	expectError(t, err, "is larger than 4 KiB")
}
