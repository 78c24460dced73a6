package daemon

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"strings"

	"sagw/internal/forwarding"

	systemd "github.com/coreos/go-systemd/v22/daemon"
)

// ErrNotConfigured means that systemd started the gateway before it had a config file. Trying again is of no use.
var ErrNotConfigured = errors.New("there is no config file")

// ErrRestartWanted is how a stop by SIGUSR2 ends where the unit asks for it. After a plain success systemd would start no
// successor, and would close the sockets that keep the kernel forwarding.
var ErrRestartWanted = errors.New("stopped for systemd to start a successor")

func unitRestartsOnRequest() bool { return os.Getenv("SAGW_RESTART_AFTER_SIGUSR2") == "1" }

func notify(log *slog.Logger, state string) {
	_, err := systemd.SdNotify(false, state)
	if err != nil {
		log.Warn("cannot notify systemd", "error", err)
	}
}

// reportFailedStart puts the cause where systemctl status shows it, and returns the error to exit with.
func reportFailedStart(configPath string, cause error) error {
	if os.Getenv("NOTIFY_SOCKET") == "" {
		return cause
	}
	_, err := os.Stat(configPath)
	if errors.Is(err, fs.ErrNotExist) {
		cause = fmt.Errorf("%w at %s; write one, starting from /usr/share/sagw/config.toml.example", ErrNotConfigured, configPath)
	}

	firstLine, _, _ := strings.Cut(cause.Error(), "\n")
	_, _ = systemd.SdNotify(false, "STATUS="+firstLine) // the journal gets the error in any case
	return errors.Join(cause, forwarding.NoteFailedStart())
}
