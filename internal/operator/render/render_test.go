package render

import (
	"strings"
	"testing"
)

func TestTableIsAlignedAndPlain(t *testing.T) {
	var out strings.Builder
	err := VPNs(&out, strings.NewReader(`[
{"name":"zürich","rd":"65000:1","up":true,"sources":12,"max_sources":250000,"description":"two\nlines\u0007"},
{"name":"b","global_table":true,"problems":["a\u001b[2Jb\nc"]}
]`))
	want := `VPN     RD       STATE       SOURCES    ROUTES  JOINS  TARGETS  NOTES  DESCRIPTION
zürich  65000:1  up          12/250000  0       0      -        -      two lines?
b       global   incomplete  0/0        0       0      -        -      -
  Problem: a?[2Jb?c
`
	if err != nil || out.String() != want {
		t.Errorf("%v\n%s", err, out.String())
	}
}

func TestAnswerThatBreaksOffIsAnError(t *testing.T) {
	if err := VPNs(new(strings.Builder), strings.NewReader(`[{"name":"a"}`)); err == nil {
		t.Error("half a list passed for the whole")
	}
}
