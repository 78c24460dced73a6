package tomlfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"syscall"
	"time"
)

// Read returns the bytes of any file of at most limit bytes, or of a pipe that its writer closes in time.
func (r *Reader) Read(path string, limit Size) ([]byte, error) {
	return readFile(path, limit, r.pipeDeadline)
}

func readFile(path string, limit Size, deadline time.Time) ([]byte, error) {
	tooLarge := fmt.Errorf("%s is larger than %v", path, limit)

	// Look first, because merely opening a device can have an effect.
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	isPipe := info.Mode().Type() == fs.ModeNamedPipe
	if !isPipe && !info.Mode().IsRegular() {
		return nil, fmt.Errorf("%s is not a file or a pipe", path)
	}
	if info.Size() > int64(limit) {
		return nil, tooLarge
	}

	// Without O_NONBLOCK, opening a pipe waits for a writer for ever.
	f, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	_ = f.SetReadDeadline(deadline) // fails for a file on disk, which needs none

	content := bytes.NewBuffer(make([]byte, 0, info.Size()+bytes.MinRead))
	source := io.LimitReader(f, int64(limit)+1)
	if isPipe {
		err = drainPipe(content, source, deadline)
	} else {
		_, err = content.ReadFrom(source)
	}
	switch {
	case errors.Is(err, os.ErrDeadlineExceeded):
		return nil, fmt.Errorf("%s is a pipe that was not written and closed within %v", path, maxPipeWait)
	case content.Len() > int(limit):
		return nil, tooLarge
	}
	return content.Bytes(), err
}

// drainPipe tries again while a pipe is empty, because one that has no writer yet looks like one that has ended.
func drainPipe(content *bytes.Buffer, pipe io.Reader, deadline time.Time) error {
	for time.Now().Before(deadline) {
		_, err := content.ReadFrom(pipe)
		noWriterYet := err == nil && content.Len() == 0
		wouldBlock := errors.Is(err, syscall.EAGAIN) // on systems where Go does not poll pipes
		if !noWriterYet && !wouldBlock {
			return err
		}
		time.Sleep(10 * time.Millisecond)
	}
	return os.ErrDeadlineExceeded
}
