package carrier

import (
	"errors"
	"testing"
	"testing/synctest"
	"time"
)

func TestTunnelPassesToAnotherVPNOnlyOnceItsRoutesAreGone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var h HoldDowns
		blue, red, inNoVRF := tenant{table: 10, isKnown: true}, tenant{table: 20, isKnown: true}, tenant{isKnown: true}
		expect := func(name string, next tenant, want error) {
			t.Helper()
			err := h.claim(name, next)
			if !errors.Is(err, want) {
				t.Errorf("%s for %+v: got %v, want %v", name, next, err, want)
			}
		}
		h.start("reloaded", blue, false)
		h.start("taken back", blue, true)
		h.start("left over", tenant{}, true)

		expect("unused", red, nil)
		expect("taken back", blue, nil)
		expect("reloaded", red, errHeldDown)

		time.Sleep(holdDownTime)
		expect("reloaded", red, nil)
		expect("left over", inNoVRF, errHeldForRestart)

		h.EndRestart()
		expect("left over", inNoVRF, nil)
	})
}
