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
	socket := serveOnSocket(t, map[string]string{"/api/sources": asJSON, "/api/sources.txt": "its own text\n"})
	if got := sagw(t, "show", "sources", "--socket", socket); got != "its own text\n" {
		t.Errorf("the text is %q", got)
	}
	if got := sagw(t, "show", "sources", "--json", "--socket", socket); got != asJSON {
		t.Errorf("the JSON is %q", got)
	}
}

// sagw returns what a command prints.
func sagw(t *testing.T, args ...string) string {
	t.Helper()
	var stdout strings.Builder
	cmd := rootCommand()
	cmd.SetArgs(args)
	cmd.SetOut(&stdout)
	cmd.SetErr(t.Output())
	if err := cmd.Execute(); err != nil {
		t.Fatalf("sagw %v: %v", args, err)
	}
	return stdout.String()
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
