package cli

import (
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"sagw/integration/lab"
)

// browseAs returns the status that a client gets which knows the gateway by a name.
func browseAs(t *testing.T, g *lab.Gateway, name, path string) int {
	t.Helper()
	request, err := http.NewRequest(http.MethodGet, "http://"+g.HTTP.String()+path, nil)
	lab.Check(t, err)
	request.Host = name
	response, err := http.DefaultClient.Do(request)
	lab.Check(t, err)
	defer response.Body.Close()
	return response.StatusCode
}

func TestHostNamesFollowReloads(t *testing.T) {
	p := lab.NewPlant(t)
	g := p.Start(p.Speaker(1), p.VPN(1))
	expect := func(want int) {
		t.Helper()
		for _, path := range []string{"/", "/metrics", "/api/vpns", "/page/overview"} {
			if got := browseAs(t, g, "pe1.example.net:9639", path); got != want {
				t.Fatalf("%s has status %d, want %d", path, got, want)
			}
		}
	}
	expect(http.StatusForbidden)

	content, err := os.ReadFile(g.ConfigPath)
	lab.Check(t, err)
	named := strings.Replace(string(content), "[http]", "[http]\nhost_names = 'PE1.example.net.'", 1)
	lab.WriteFile(t, filepath.Dir(g.ConfigPath), filepath.Base(g.ConfigPath), named)
	lab.ExpectText(t, g.CLI("reload"), `http.host_names`)
	lab.ExpectText(t, g.CLI("show", "config"), `^host_names = \["pe1.example.net"\]`)
	expect(http.StatusOK)

	g.Reload(p.Speaker(1) + p.VPN(1))
	expect(http.StatusForbidden)
}
