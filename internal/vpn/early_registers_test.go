package vpn

import (
	"testing"
	"time"

	"sagw/internal/mcast"
)

func TestRegisterThatComesBeforeItsMappingIsTakenWithIt(t *testing.T) {
	tests := map[string]struct {
		config  string
		delay   time.Duration
		isTaken bool
	}{
		"while its DR is silent":   {"", 90 * time.Second, true},
		"after its DR has gone":    {"", registerCycle, false},
		"from a DR that is denied": {"pim.accept_registers_from = '10.9.0.0/16'", time.Second, false},
	}
	for name, test := range tests {
		t.Run(name, func(t *testing.T) {
			b := newBench(t, withDiscovery+test.config)
			b.register(ce, ourRP, local)
			b.expect(test.delay, "register_stop from 10.0.9.1 to 10.0.1.2")
			b.electRP(ourRP)
			b.wait(0)
			if b.isActive(local) != test.isTaken {
				t.Errorf("the source is active: %v", !test.isTaken)
			}
		})
	}
}

func TestRegisterThatOvertakesAFailoverIsTaken(t *testing.T) {
	b := newBench(t, withDiscovery)
	b.register(ce, ourRP, local)
	b.electRP(backupRP)
	b.wait(time.Second)
	if b.isActive(local) {
		t.Fatal("the source was taken for another RP")
	}
	b.electRP(ourRP)
	b.wait(0)
	if !b.isActive(local) {
		t.Error("the source waits for its DR to register again")
	}
}

const registerCycle = 95 * time.Second

// keepsEarlyRegisters asks about a time at which nothing else holds End-of-RIB back.
func (b *bench) keepsEarlyRegisters() bool {
	return !b.registrar.HaveRegistered(b.now.Add(time.Hour), b.now)
}

func TestEarlyRegistersAreBoundedAndForgotten(t *testing.T) {
	const limit = 3072 // several batches
	registerMany := func(b *bench) {
		for n := range 2 * limit {
			b.register(ce, ourRP, nthFlow(n+1))
		}
	}
	b := newBench(t, withDiscovery+"max_sources = 3072\n")
	registerMany(b)
	if !b.keepsEarlyRegisters() {
		t.Fatal("no Register is kept")
	}
	b.wait(registerCycle)
	_, hasTimer := b.registrar.Deadline()
	if b.keepsEarlyRegisters() || hasTimer {
		t.Fatalf("Registers are left: %v; a timer is: %v", b.keepsEarlyRegisters(), hasTimer)
	}

	registerMany(b)
	b.electRP(ourRP)
	b.wait(0)
	if len(b.exported) != limit {
		t.Errorf("%d sources are announced, want %d", len(b.exported), limit)
	}
}

func TestEarlyRegistersKeepToTheRate(t *testing.T) {
	b := newBench(t, withDiscovery+"pim.register_rate = 1\n")
	first, second := nthFlow(1), nthFlow(2)
	for _, sg := range []mcast.SG{first, second} {
		b.register(ce, ourRP, sg)
	}
	b.electRP(ourRP)
	b.wait(0)
	if !b.isActive(first) || b.isActive(second) {
		t.Errorf("active: the first %v, the second %v", b.isActive(first), b.isActive(second))
	}
}

func TestEarlyRegisterEndsWithPIM(t *testing.T) {
	b := newBench(t, withDiscovery)
	b.register(ce, ourRP, local)
	b.reload("")
	b.wait(registerCycle)
	if b.isActive(local) || b.keepsEarlyRegisters() {
		t.Error("the Register has outlived vpn.pim")
	}
}
