package main

import (
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"testing"
)

func TestGatewayPrintsLargeTables(t *testing.T) {
	const asJSON = `[{"vpn":"blue","source":"10.0.0.1","group":"239.1.1.1","origin":"msdp","origins":1,"announced":true}]`
	for name, tt := range map[string]struct {
		routes map[string]string
		want   string
	}{
		"a present gateway": {map[string]string{"/api/sources": asJSON, "/api/sources.txt": "its own text\n"}, "its own text\n"},
		"the first release": {map[string]string{"/api/sources": asJSON}, "blue  10.0.0.1  239.1.1.1  msdp    -   -     -        bgp\n"},
	} {
		var stdout strings.Builder
		cmd := rootCommand()
		cmd.SetArgs([]string{"show", "sources", "--socket", serveOnSocket(t, tt.routes)})
		cmd.SetOut(&stdout)
		err := cmd.Execute()
		if err != nil || !strings.HasSuffix(stdout.String(), tt.want) {
			t.Errorf("%s: %v\n%s", name, err, &stdout)
		}
	}
}

func serveOnSocket(t *testing.T, answers map[string]string) (path string) {
	mux := http.NewServeMux()
	for route, answer := range answers {
		mux.HandleFunc(route, func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, answer) })
	}
	path = filepath.Join(t.TempDir(), "s")
	listener, err := net.Listen("unix", path)
	if err != nil {
		t.Fatal(err)
	}
	server := &httptest.Server{Listener: listener, Config: &http.Server{Handler: mux}}
	server.Start()
	t.Cleanup(server.Close)
	return path
}
