package holder

import (
	"fmt"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// systemd keeps the sockets for as long as it keeps trying to start a gateway, which with a broken config is for ever. So
// the first start that fails leaves a note in the store. Its name has the time, in seconds since the machine booted.
const failingName = "failing-since-%d"

// NoteFailedStart cleans up, as a holder process would, once no start has succeeded for the default restart time.
func NoteFailedStart(cleanUp func(Abandoned) error) error {
	var uptime unix.Timespec
	err := unix.ClockGettime(unix.CLOCK_BOOTTIME, &uptime)
	if err != nil {
		return err
	}
	return noteFailedStart(time.Duration(uptime.Nano()), cleanUp)
}

func noteFailedStart(uptime time.Duration, cleanUp func(Abandoned) error) error {
	name, since := failingSince()
	switch {
	case name != "" && uptime-since >= defaultRestartTime:
		removeFromStore(name)
		return RemoveUnclaimed(cleanUp)
	case name != "" || !hasInheritedSocket():
		return nil
	}
	note, err := os.Open(os.DevNull)
	if err != nil {
		return err
	}
	defer note.Close()
	return addToStore(fmt.Sprintf(failingName, int64(uptime.Seconds())), note)
}

// NoteStart forgets the starts that have failed.
func NoteStart() {
	name, _ := failingSince()
	if name != "" {
		removeFromStore(name)
	}
}

// failingSince returns no name if there is no note.
func failingSince() (name string, uptime time.Duration) {
	for key := range inherited().Range {
		var seconds int64
		_, err := fmt.Sscanf(key.(string), failingName, &seconds)
		if err == nil {
			return key.(string), time.Duration(seconds) * time.Second
		}
	}
	return "", 0
}

func hasInheritedSocket() bool {
	for key := range inherited().Range {
		if _, _, isOurs := parseStoredName(key.(string)); isOurs {
			return true
		}
	}
	return false
}
