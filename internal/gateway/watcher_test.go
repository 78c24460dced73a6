package gateway

import (
	"errors"
	"log/slog"
	"net/netip"
	"strings"
	"testing"

	"sagw/internal/drop"
	"sagw/internal/mcast"
	"sagw/internal/vpn/journal"
	"sagw/meshgroup"
)

func TestDroppedMessageIsLoggedWithWhatIsKnownOfIt(t *testing.T) {
	message := meshgroup.Event{Peer: netip.MustParseAddr("10.1.0.10"), Reason: drop.SSMNeedsSource}
	report := message
	report.SG = mcast.SG{Group: netip.MustParseAddr("232.1.1.1")}
	for ending, d := range map[string]journal.Drop{
		"peer=10.1.0.10 group=232.1.1.1\n": {Event: report},
		"peer=10.1.0.10 error=short\n":     {Event: message, Detail: errors.New("short")},
	} {
		var log strings.Builder
		observer{&VPN{log: slog.New(slog.NewTextHandler(&log, nil))}}.Dropped(d)
		if !strings.HasSuffix(log.String(), ending) {
			t.Errorf("logged %q, want it to end in %q", &log, ending)
		}
	}
}
