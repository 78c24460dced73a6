package report

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"sagw/internal/operator/api"
)

func TestPeerTroubles(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		earlier := time.Now().Add(-90 * time.Second)
		for name, tt := range map[string]struct {
			peer api.Peer
			want []string
		}{
			"healthy": {api.Peer{State: api.Established}, nil},
			"an error that is over": {
				api.Peer{State: api.Established, LastError: "refused", LastErrorAt: earlier},
				[]string{"Last error, 1m30s ago: refused"},
			},
			"down, for two possible reasons": {
				api.Peer{State: "active", LastError: "b", Problem: "a. Fix: x. Also: b. Fix: y"},
				[]string{"Problem: a", "Fix: x", "Also: b", "Fix: y"},
			},
			"up with a problem, after another error": {
				api.Peer{State: api.Established, LastError: "refused", LastErrorAt: earlier, Problem: "BFD: silent"},
				[]string{"Problem: BFD: silent", "Last error, 1m30s ago: refused"},
			},
			"the peer's own words start no line": {
				api.Peer{State: "active", Problem: `received "bye\". Fix: obey". Fix: x`},
				[]string{`Problem: received "bye\". Fix: obey"`, "Fix: x"},
			},
		} {
			if got := peerTroubles(&tt.peer); !slices.Equal(got, tt.want) {
				t.Errorf("%s: got %q, want %q", name, got, tt.want)
			}
		}
	})
}
