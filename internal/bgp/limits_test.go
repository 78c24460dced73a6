package bgp

import (
	"fmt"
	"strings"
	"testing"

	"sagw/internal/bgp/session"
)

func withMED(route int, attrs ...string) []byte {
	return announcementOf(hexSources(route, 1), fmt.Sprintf("800404 %08x", route), strings.Join(attrs, ""))
}

// richUpdate has about 250 bytes of attributes: 10 ASes, 11 communities, 8 extended and 3 large ones, and 3 clusters.
func richUpdate(route int) []byte {
	return updateOf(reachOf("000105 04c0000209 00"+hexSources(route, 1)), hexOrigin, hexLocalPref,
		"40022a 020a"+strings.Repeat("0000fde9", 10), fmt.Sprintf("800404 %08x", route),
		"c0082c"+strings.Repeat("fde90001", 11), "c01040"+strings.Repeat("0002fde800000001", 8),
		"c02024"+strings.Repeat("0000fde9", 9), "800904 c0000208", "800a0c"+strings.Repeat("c0000207", 3))
}

func TestRoutesWithAttributesOfTheirOwnFit(t *testing.T) {
	for name, update := range map[string]func(int) []byte{"plain": func(i int) []byte { return withMED(i) }, "rich": richUpdate} {
		runInNetwork(t, name, func(t *testing.T, n *network) {
			config := passiveAt(9)
			config.MaxRoutes = 20_000
			s := n.start(1, nil, config)
			var messages [][]byte
			for i := range config.MaxRoutes {
				messages = append(messages, update(i))
			}
			establish(t, s, defaultOpen()).send(messages...)
			if status := s.Peers()[0]; status.Routes != config.MaxRoutes {
				t.Errorf("%d routes; %v", status.Routes, status.LastError)
			}
		})
	}
}

func TestHugeAttributesEndTheSession(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		config := passiveAt(9)
		config.MaxRoutes = 6000
		s := n.start(1, nil, config)
		huge := hexAttribute(optionalTransitive, 240, strings.Repeat("00", 3900))
		p := establish(t, s, defaultOpen())
		// Writing to the closed connection would reset it, and lose the NOTIFICATION.
		for i := 0; i < config.MaxRoutes && s.Peers()[0].State == session.Established; i++ {
			p.send(withMED(i, huge))
		}
		status := s.Peers()[0]
		if p.notification() != "6/8" || status.State != session.Idle || !strings.Contains(status.LastError.Error(), "attributes") {
			t.Errorf("%+v", status)
		}
		if sizes := s.Sizes(); sizes != (Sizes{}) {
			t.Errorf("left: %+v", sizes)
		}
	})
}
