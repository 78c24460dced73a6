package config

import (
	"slices"
	"strings"
	"testing"
)

const speakerAndHTTP = "[bgp]\nasn = 65000\nrouter_id = '192.0.2.1'\n[http]\n"

func TestHostNamesHaveOneForm(t *testing.T) {
	c := mustParse(t, speakerAndHTTP+"host_names = [' PE1.Example.net. ', 'pe1.example.net', 'sagw_1']")
	if want := []string{"pe1.example.net", "sagw_1"}; !slices.Equal(c.HTTPHostNames, want) {
		t.Errorf("got %q, want %q", c.HTTPHostNames, want)
	}
}

func TestBadHostNames(t *testing.T) {
	for _, name := range []string{"", ".", "*.example.net", "http://pe1", "pe1:9639", "pe1, pe2", "pe1..net", "zürich.example", "2001:db8::1"} {
		_, err := Parse("c.toml", []byte(speakerAndHTTP+"host_names = ['pe1', '"+name+"']"))
		want := `c.toml:5: http.host_names[1]: "` + name + `" is not a DNS name`
		if err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
