package web

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"sagw/internal/operator/api"
)

var (
	browser = http.Header{"Accept-Encoding": {"gzip, deflate"}, "Accept-Language": {"en"}, "Connection": {"keep-alive"}}
	guarded = RefuseReboundNames(
		http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}),
		func() []string { return []string{"pe1.example.net"} },
	)
)

func askAs(host, path string, header http.Header) *httptest.ResponseRecorder {
	request := httptest.NewRequest(http.MethodGet, path, nil)
	request.Host, request.Header = host, header
	answer := httptest.NewRecorder()
	guarded.ServeHTTP(answer, request)
	return answer
}

func TestHostsThatABrowserMayUse(t *testing.T) {
	for want, hosts := range map[int][]string{
		http.StatusOK: {
			"", "127.0.0.1:9639", "198.51.100.7", "0.0.0.0:8080", "[::1]:9639", "[2001:DB8::1]", "[fe80::1%25eth0]:9639",
			"localhost", "LocalHost.:1", "pe1.example.net", "PE1.Example.NET.:443",
		},
		http.StatusForbidden: {
			"other.example:9639", ".", "localhost.other.example", "127.0.0.1.other.example", "pe1.example.net.other.example",
			"www.pe1.example.net", "pe1",
		},
	} {
		for _, host := range hosts {
			if got := askAs(host, "/metrics", browser).Code; got != want {
				t.Errorf("%q has status %d, want %d", host, got, want)
			}
		}
	}
}

func scrapeWith(name, value string) http.Header {
	return http.Header{"X-Prometheus-Scrape-Timeout-Seconds": {"10"}, name: {value}}
}

func TestClientsThatMayUseAnyName(t *testing.T) {
	for name, tt := range map[string]struct {
		path   string
		header http.Header
		want   int
	}{
		"Prometheus":                 {"/metrics", scrapeWith("Accept-Encoding", "gzip"), http.StatusOK},
		"a scrape of something else": {"/api/vpns", scrapeWith("Accept-Encoding", "gzip"), http.StatusForbidden},
		"curl":                       {"/metrics", http.Header{}, http.StatusForbidden},
		"a check of health":          {"/healthz", browser, http.StatusOK},
		"a check of readiness":       {"/readyz", browser, http.StatusOK},
		"a path below a check":       {"/healthz/../metrics", browser, http.StatusForbidden},
		"a page posing as a scraper": {"/metrics", scrapeWith("Accept-Encoding", "gzip, deflate"), http.StatusForbidden},
		"a page posing as explain":   {"/api/vpns", http.Header{"Accept-Encoding": {"gzip, deflate"}, "User-Agent": {api.UserAgent}}, http.StatusForbidden},
		"a page asking for a range":  {"/metrics", scrapeWith("Accept-Encoding", "identity"), http.StatusForbidden},
		"a page behind a proxy":      {"/metrics", scrapeWith("Accept-Language", ""), http.StatusForbidden},
		"a page with one sign left":  {"/metrics", scrapeWith("Connection", "Keep-Alive"), http.StatusForbidden},
	} {
		if got := askAs("other.example", tt.path, tt.header).Code; got != tt.want {
			t.Errorf("%s has status %d, want %d", name, got, tt.want)
		}
	}
}

func TestExplainMayUseAnyName(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		r.Host = "pe2.example.net:9639"
		guarded.ServeHTTP(w, r)
	}))
	defer server.Close()
	port, err := api.ParsePort(server.URL)
	if err != nil {
		t.Fatal(err)
	}
	body, err := port.Open(t.Context(), http.MethodGet, "status", nil)
	if err != nil {
		t.Fatal(err)
	}
	defer body.Close()
}

func TestRefusalNamesTheKeyInPlainText(t *testing.T) {
	answer := askAs("<b>\x1b:9639", "/", browser)
	if !strings.HasPrefix(answer.Body.String(), `http.host_names does not list "<b>\x1b"`) {
		t.Errorf("the refusal is %q", answer.Body)
	}
	header := answer.Header()
	if !strings.HasPrefix(header.Get("Content-Type"), "text/plain") || header.Get("X-Content-Type-Options") != "nosniff" {
		t.Errorf("the header is %v", header)
	}
}
