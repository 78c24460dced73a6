package api

import (
	"net"
	"net/http"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

func TestOlderGatewayRefusesADryRun(t *testing.T) {
	var reloaded atomic.Bool
	older := http.NewServeMux()
	older.HandleFunc("POST /api/reload", func(http.ResponseWriter, *http.Request) { reloaded.Store(true) })
	client := Client{Socket: filepath.Join(t.TempDir(), "s")}
	listener, err := net.Listen("unix", client.Socket)
	if err != nil {
		t.Fatal(err)
	}
	server := &http.Server{Handler: older, ReadHeaderTimeout: time.Minute}
	go func() { _ = server.Serve(listener) }()
	defer server.Close()

	_, err = client.Open(t.Context(), http.MethodPost, "reload/dry-run", nil)
	if err == nil || !strings.Contains(err.Error(), "did nothing; if sagw was upgraded, restart") || reloaded.Load() {
		t.Errorf("got %v; reloaded: %v", err, reloaded.Load())
	}
}
