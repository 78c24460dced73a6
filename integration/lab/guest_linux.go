package lab

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"time"
)

const qemu = "qemu-system-x86_64"

// kernelOptions spare the emulator work. With norandmaps a program has the same addresses at each start, so QEMU need not
// translate it again. The last two keep the kernel from clearing memory that nobody reads.
const kernelOptions = "console=ttyS0 quiet panic=-1 mitigations=off cryptomgr.notests norandmaps transparent_hugepage=never init_on_alloc=0"

// A guest is Debian's kernel under QEMU, with no network device. It sees the host's files, but can change only those in
// its share. Under /run/lab it has the folders project, builds and share. It does not outlive this process.
type guest struct {
	share    string    // the host's path of /run/lab/share
	keyboard io.Writer // the console's input
	console  string    // the file that holds the console's output
	cmd      *exec.Cmd
	exited   chan struct{}
}

// bootGuest starts a guest whose first process is a bash script. The guest stops when the script ends.
// It caches what it reads of the host's files, so build its programs first.
func bootGuest(kernel Kernel, script string) (*guest, error) {
	builds, err := buildDir()
	if err != nil {
		return nil, err
	}
	dir, err := os.MkdirTemp(builds, "guest")
	if err != nil {
		return nil, err
	}

	g := &guest{share: filepath.Join(dir, "share"), console: filepath.Join(dir, "console"), exited: make(chan struct{})}
	err = os.Mkdir(g.share, 0o755)
	if err != nil {
		return nil, err
	}
	err = os.WriteFile(filepath.Join(g.share, "init"), []byte(script), 0o644)
	if err != nil {
		return nil, err
	}

	image, err := kernel.image()
	if err != nil {
		return nil, err
	}
	initramfs, err := makeInitramfs(dir, kernel, image)
	if err != nil {
		return nil, err
	}

	// Software emulation, because KVM is missing or broken on many virtual machines.
	g.cmd = exec.Command(qemu, "-accel", "tcg", "-m", "1536", "-nic", "none", "-nodefaults",
		"-display", "none", "-serial", "stdio", "-no-reboot", "-kernel", image, "-initrd", initramfs,
		"-append", kernelOptions,
		"-virtfs", export("host", "/")+",readonly=on",
		"-virtfs", export("kernel", string(kernel))+",readonly=on",
		"-virtfs", export("project", Root())+",readonly=on",
		"-virtfs", export("builds", builds)+",readonly=on",
		"-virtfs", export("share", g.share))
	return g, g.start()
}

// export returns QEMU's option for a folder that the guest mounts by a tag.
func export(tag, path string) string {
	escaped := strings.ReplaceAll(path, ",", ",,")
	return fmt.Sprintf("local,path=%s,mount_tag=%s,security_model=none,multidevs=remap", escaped, tag)
}

func (g *guest) start() error {
	console, err := os.Create(g.console)
	if err != nil {
		return err
	}
	defer console.Close()

	g.cmd.Stdout = console
	g.cmd.Stderr = console
	g.cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	g.keyboard, err = g.cmd.StdinPipe()
	if err != nil {
		return err
	}

	started := make(chan error)
	go func() {
		// Pdeathsig fires when the starting thread ends, so no other goroutine may take this thread and end it.
		runtime.LockOSThread()
		defer close(g.exited)

		err := g.cmd.Start()
		started <- err
		if err == nil {
			_ = g.cmd.Wait()
		}
	}()
	return <-started
}

// await waits until the guest has made a file in its share. A guest that takes longer than the limit is ended.
func (g *guest) await(name string, limit time.Duration) error {
	deadline := time.After(limit)
	for !g.has(name) {
		select {
		case <-time.After(50 * time.Millisecond):
		case <-deadline:
			_ = g.cmd.Process.Kill()
			<-g.exited
			return g.withConsole(fmt.Errorf("the guest was ended after a wait of %v", limit))
		case <-g.exited:
			if !g.has(name) {
				return g.withConsole(errors.New("the guest has stopped"))
			}
		}
	}
	return nil
}

func (g *guest) hasStopped() bool {
	select {
	case <-g.exited:
		return true
	default:
		return false
	}
}

// cpu returns the processor time that QEMU has used, or zero once it has ended.
func (g *guest) cpu() time.Duration { return (&Process{cmd: g.cmd}).CPU() }

func (g *guest) has(name string) bool {
	_, err := os.Stat(filepath.Join(g.share, name))
	return err == nil
}

// read returns what the guest has written to a file in its share so far.
func (g *guest) read(name string) string {
	b, _ := os.ReadFile(filepath.Join(g.share, name))
	return string(b)
}

// typeLine sends a line to the console.
func (g *guest) typeLine(line string) error {
	_, err := fmt.Fprintln(g.keyboard, line)
	if err != nil {
		return g.withConsole(fmt.Errorf("the guest takes no input: %w", err))
	}
	return nil
}

// withConsole adds the end of the console's output to an error.
func (g *guest) withConsole(err error) error {
	b, _ := os.ReadFile(g.console)
	end := string(b[max(0, len(b)-5000):])
	return fmt.Errorf("%w; its console:\n%s", err, strings.ReplaceAll(end, "\r", ""))
}
