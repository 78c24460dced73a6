package text

import "testing"

func TestQuantityHasThreeDigitsAtMost(t *testing.T) {
	for n, want := range map[float64]string{
		0: "0", 0.03: "0.03", 25: "25", 100: "100", 999.4: "999", 999.6: "1k", 1234: "1.23k", 20e3: "20k", 999_600: "1M", 12.5e6: "12.5M", 400e9: "400G",
	} {
		if got := Quantity(n); got != want {
			t.Errorf("%v is written as %q, want %q", n, got, want)
		}
	}
}
