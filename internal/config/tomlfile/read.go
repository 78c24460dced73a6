package tomlfile

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"syscall"
	"time"
)

// Read returns the Text of any file of at most limit bytes, or of a pipe that its writer closes in time.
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

	source := &io.LimitedReader{R: f, N: int64(limit) + 1}
	if isPipe {
		source.R = &pipe{file: f, deadline: deadline}
	}
	text, err := Text(source, int(info.Size()))
	switch {
	case errors.Is(err, os.ErrDeadlineExceeded):
		return nil, fmt.Errorf("%s is a pipe that was not written and closed within %v", path, maxPipeWait)
	case source.N == 0:
		return nil, tooLarge
	}
	return text, err
}

// A pipe is read again while it is empty, because one that has no writer yet looks like one that has ended.
type pipe struct {
	file       *os.File
	deadline   time.Time
	wasWritten bool
}

func (p *pipe) Read(b []byte) (int, error) {
	for time.Now().Before(p.deadline) {
		n, err := p.file.Read(b)
		p.wasWritten = p.wasWritten || n > 0
		noWriterYet := errors.Is(err, io.EOF) && !p.wasWritten
		wouldBlock := errors.Is(err, syscall.EAGAIN) // on systems where Go does not poll pipes
		if !noWriterYet && !wouldBlock {
			return n, err
		}
		time.Sleep(10 * time.Millisecond)
	}
	return 0, os.ErrDeadlineExceeded
}
