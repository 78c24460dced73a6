package web

import (
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"sagw/internal/operator/api"
)

// RefuseReboundNames keeps out a web page whose own DNS name has been pointed at the gateway. The browser would let it
// read the answers, and cannot hide that name. hostNames returns the operator's, in lower case and without a final dot.
func RefuseReboundNames(next http.Handler, hostNames func() []string) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		host := (&url.URL{Host: r.Host}).Hostname()
		isHealthCheck := r.URL.Path == "/healthz" || r.URL.Path == "/readyz" // which tell nothing of a VPN
		if isHealthCheck || isOurs(host, hostNames()) || isKnownProgram(r) {
			next.ServeHTTP(w, r)
			return
		}
		const refusal = "http.host_names does not list %q, and another site could have pointed that name here; " +
			"add it and reload, or use the gateway's IP address"
		http.Error(w, fmt.Sprintf(refusal, host), http.StatusForbidden)
	})
}

// isOurs takes any address, since none can be rebound, and a tunnel or a port mapping shows one that we do not have.
func isOurs(host string, hostNames []string) bool {
	_, err := netip.ParseAddr(host)
	isAddress := err == nil
	name := strings.TrimSuffix(strings.ToLower(host), ".")
	return host == "" || isAddress || name == "localhost" || slices.Contains(hostNames, name)
}

// isKnownProgram is true for Prometheus and explain --also, which may use any name. A page could set the headers by which
// they name themselves, so the request must lack the signs of a browser too.
func isKnownProgram(r *http.Request) bool {
	isScrape := r.URL.Path == "/metrics" && r.Header.Get("X-Prometheus-Scrape-Timeout-Seconds") != ""
	return (isScrape || r.UserAgent() == api.UserAgent) && !mayBeFromBrowser(r.Header)
}

// mayBeFromBrowser looks for three signs, of which a page can remove none. One is enough, since a proxy may rewrite the
// others. Origin and Sec-Fetch-Site would not do, as a page's request to its own name lacks them.
func mayBeFromBrowser(header http.Header) bool {
	encodings := strings.Join(header.Values("Accept-Encoding"), ",")
	namesEncodings := encodings != "" && encodings != "gzip"
	namesLanguages := len(header.Values("Accept-Language")) > 0 // a page can make it empty
	asksToKeepAlive := strings.EqualFold(header.Get("Connection"), "keep-alive")
	return namesEncodings || namesLanguages || asksToKeepAlive
}
