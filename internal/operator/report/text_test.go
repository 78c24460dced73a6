package report

import (
	"net/netip"
	"strings"
	"testing"

	"sagw/internal/operator/api"
)

func TestTableIsAlignedAndPlain(t *testing.T) {
	var out strings.Builder
	err := vpnsTable.Rows.PrintJSON(&out, strings.NewReader(`[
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
	if err := vpnsTable.Rows.PrintJSON(new(strings.Builder), strings.NewReader(`[{"name":"a"}`)); err == nil {
		t.Error("half a list passed for the whole")
	}
}

func TestLeafOfAnIPMSIRouteIsNoWildcard(t *testing.T) {
	leaf := api.Route{Type: "leaf", Answers: "intra_as_ipmsi", Root: netip.MustParseAddr("192.0.2.1"), Originator: netip.MustParseAddr("192.0.2.2")}
	if got := routeKey(&leaf); got != "I-PMSI of 192.0.2.1 from 192.0.2.2" {
		t.Errorf("got %q", got)
	}
}
