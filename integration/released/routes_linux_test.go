package released

import (
	"context"
	"fmt"
	"mime"
	"net"
	"net/http"
	"strings"
	"testing"

	"sagw/integration/lab"
)

// A ServeMux cannot list its routes, so these are asked for. A bad value shows that a parameter is understood.
var (
	readingRequests = []string{
		"GET /api/status", "GET /api/vpns", "GET /api/peers", "GET /api/sources", "GET /api/routes", "GET /api/joins",
		"GET /api/groups", "GET /api/senders", "GET /api/rps", "GET /api/explain?group=239.1.1.1",
		"GET /api/rejected", "GET /api/differences", "GET /api/explain?source=10.1.0.10&group=239.1.1.1",
		"GET /api/sources?vpn=bad", "GET /api/sources?source=bad", "GET /api/sources?group=bad", "GET /api/sources?rp=bad",
		"GET /api/sources?peer=bad", "GET /api/sources?offset=bad", "GET /api/sources?limit=bad",
	}
	portRequests   = []string{"GET /", "GET /metrics", "GET /healthz", "GET /readyz"}
	socketRequests = []string{
		"GET /api/sources.txt", "GET /api/routes.txt", "GET /api/joins.txt", "GET /api/config", "GET /api/config.toml",
		"POST /api/reload/dry-run",
		"GET /api/watch", "POST /api/reload", "POST /api/clear/peer?peer=127.0.0.2", "POST /api/clear/cache", "POST /api/clear/counters",
	}
)

// quietConfig has a VPN and a peer, but connects nowhere and takes no fixed port.
const quietConfig = `
[bgp]
asn = 65000
router_id = "192.0.2.1"
listen = "127.0.0.1:0"
peer = [{ address = "127.0.0.2", asn = 65000, passive = true }]
[[vpn]]
name = "blue"
rd = "65000:1"
route_targets = "65000:1"`

func TestHTTPRoutes(t *testing.T) {
	g := lab.StartGateway(t, lab.Loopback, quietConfig, lab.PlainBinary(t))

	var facts []string
	for _, request := range append(portRequests, readingRequests...) {
		facts = append(facts, "port "+request+": "+answer(t, "tcp", g.HTTP.String(), request))
	}
	for _, request := range append(socketRequests, readingRequests...) {
		facts = append(facts, "socket "+request+": "+answer(t, "unix", g.Socket, request))
	}
	expectReleased(t, "http-routes", facts)
}

// answer returns the status and the media type.
func answer(t *testing.T, network, address, methodAndPath string) string {
	t.Helper()
	client := http.Client{Timeout: lab.Patience, Transport: &http.Transport{
		DisableKeepAlives: true,
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, network, address)
		},
	}}
	method, path, _ := strings.Cut(methodAndPath, " ")
	request, err := http.NewRequest(method, "http://localhost"+path, nil)
	lab.Check(t, err)

	response, err := client.Do(request)
	lab.Check(t, err)
	defer response.Body.Close()
	mediaType, _, err := mime.ParseMediaType(response.Header.Get("Content-Type"))
	lab.Check(t, err)
	return fmt.Sprint(response.StatusCode, " ", mediaType)
}
