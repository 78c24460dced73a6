package story

import (
	"regexp"
	"testing"
	"time"

	"sagw/internal/drop"
	"sagw/internal/operator/api"
)

func flowing(e *api.Explanation) {
	e.Joins[0].Traffic = &api.Traffic{PacketsPerSecond: 25, BitsPerSecond: 20e3, LastPacket: time.Now()}
}

func starved(why drop.Reason) func(*api.Explanation) {
	return func(e *api.Explanation) { e.Joins[0].Traffic, e.Joins[0].Reason = &api.Traffic{}, api.ReasonOf(why) }
}

func driedUp(e *api.Explanation) {
	starved(drop.NoPackets)(e)
	e.Joins[0].Traffic.LastPacket = time.Now().Add(-time.Hour)
}

func TestStoryNamesTheLastGatewayThatSawPackets(t *testing.T) {
	notForwarding := func(*api.Explanation) {}
	for name, tt := range map[string]struct {
		origin, here      func(*api.Explanation)
		stoppedAt, lastAt string
		want              string
	}{
		"they arrive":          {flowing, flowing, "", Here, "is joined; packets: 25 a second, 20kbit/s"},
		"lost in the core":     {flowing, starved(drop.NoPackets), "origin", "origin", "stop after origin.*do not cross the core.*TTL"},
		"lost there lately":    {flowing, driedUp, "origin", "origin", "stop after origin"},
		"the tunnel is down":   {flowing, starved(drop.TunnelDown), "origin", "origin", "stop after origin.*firewalls"},
		"never sent":           {starved(drop.NoPackets), starved(drop.NoPackets), "origin", "", "source's PE and has seen no packet.*source sends"},
		"no longer sent":       {driedUp, driedUp, "origin", Here, "source's PE and last saw a packet 1h0m.* ago"},
		"misdirected there":    {starved(drop.WrongInterface), starved(drop.NoPackets), "origin", "", "another interface"},
		"nothing counts there": {notForwarding, starved(drop.NoPackets), Here, "", "has joined it and has seen no packet"},
	} {
		s := newScene()
		tt.origin(&s.origin)
		tt.here(&s.here)
		told := Tell(api.Step{Gateway: Here, Explanation: s.here}, []api.Step{{Gateway: "origin", Explanation: s.origin}})

		text := told.Conclusion + ". " + told.Fix
		isTold := regexp.MustCompile(tt.want).MatchString(text)
		if told.StoppedAt != tt.stoppedAt || told.PacketsLastAt != tt.lastAt || told.Arrives != (tt.stoppedAt == "") || !isTold {
			t.Errorf("%s: stopped at %q, and last seen at %q: %s", name, told.StoppedAt, told.PacketsLastAt, text)
		}
	}
}

func TestStarvedReceiverIsToldWhomToAsk(t *testing.T) {
	s := newScene()
	starved(drop.NoPackets)(&s.here)
	told := Tell(api.Step{Gateway: Here, Explanation: s.here}, nil)
	if told.StoppedAt != Here || told.Fix != "Ask its upstream PE 192.0.2.1 too, with --also" {
		t.Errorf("stopped at %q: %s. %s", told.StoppedAt, told.Conclusion, told.Fix)
	}
}

func TestStarvedReceiverIsNotToldToAskAGatewayThatDidNotAnswer(t *testing.T) {
	s := newScene()
	starved(drop.NoPackets)(&s.here)
	told := Tell(api.Step{Gateway: Here, Explanation: s.here}, []api.Step{{Gateway: "origin", Error: "timeout"}})
	if told.Fix != "See that its upstream PE 192.0.2.1 runs, since origin did not answer" {
		t.Errorf("%s. %s", told.Conclusion, told.Fix)
	}
}

func TestSourceSpecificFlowThatIsNotJoinedIsNotLookedForInBGP(t *testing.T) {
	for want, memberships := range map[string][]api.Group{
		"No receiver has asked":          nil,
		"has hosts on eth1 but does not": {{Interface: "eth1", Reason: api.ReasonOf(drop.NotDR)}},
	} {
		here := api.Explanation{VPN: "blue", Source: source, Group: ip("232.1.1.1"), SSM: true, Memberships: memberships}
		told := Tell(api.Step{Gateway: Here, Explanation: here}, nil)
		if told.StoppedAt != Here || !regexp.MustCompile(want).MatchString(told.Conclusion) {
			t.Errorf("got %q at %q, want %q", told.Conclusion, told.StoppedAt, want)
		}
	}
}

func TestStoryAtTheSourceLooksAtTheReceivers(t *testing.T) {
	for want, change := range map[string]func(*api.Explanation){
		"^It reaches":                          flowing,
		"stop after this gateway.*core to far": starved(drop.NoPackets),
		"stops at far, which has receivers but cannot join": func(e *api.Explanation) {
			e.Joins[0].State, e.Joins[0].Reason = "waiting", api.ReasonOf(drop.KernelRefused)
		},
	} {
		s := newScene()
		flowing(&s.origin)
		s.here.Joins[0].Receivers = []string{"eth1"}
		change(&s.here)
		told := Tell(api.Step{Gateway: Here, Explanation: s.origin}, []api.Step{{Gateway: "far", Explanation: s.here}})
		if !regexp.MustCompile(want).MatchString(told.Conclusion) {
			t.Errorf("got %q, want %q", told.Conclusion, want)
		}
		if (told.PacketsLastAt == "far") != told.Arrives {
			t.Errorf("%s: the packets were last seen at %q", want, told.PacketsLastAt)
		}
	}
}
