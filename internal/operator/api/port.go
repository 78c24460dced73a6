package api

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"
)

// UserAgent is how a Port names itself, so that a gateway answers it under any DNS name.
const UserAgent = "sagw"

const (
	defaultPort = "9639"
	// Another gateway's answers are bounded, since it may be no gateway at all.
	portTime     = time.Minute
	portDialTime = 5 * time.Second
	maxAnswer    = 64 << 20
)

// A Port talks to another gateway over its read-only HTTP port.
type Port struct{ base *url.URL }

// ParsePort takes a URL, or just a host with an optional port.
func ParsePort(text string) (Port, error) {
	hasScheme := strings.Contains(text, "://")
	full := text
	if !hasScheme {
		full = "http://" + text
	}
	base, err := url.Parse(full)
	isHTTP := err == nil && (base.Scheme == "http" || base.Scheme == "https")
	if !isHTTP || base.Hostname() == "" {
		return Port{}, fmt.Errorf("%q is not a gateway's HTTP port, such as http://192.0.2.1:%s", text, defaultPort)
	}
	if !hasScheme && base.Port() == "" {
		base.Host = net.JoinHostPort(base.Hostname(), defaultPort)
	}
	return Port{base}, nil
}

// String returns the URL without its password.
func (p Port) String() string { return p.base.Redacted() }

// Open makes a request and returns the answer's body.
func (p Port) Open(ctx context.Context, method, route string, query url.Values) (io.ReadCloser, error) {
	target := p.base.JoinPath("api", route)
	target.RawQuery = query.Encode()
	request, err := http.NewRequestWithContext(ctx, method, target.String(), nil)
	if err != nil {
		return nil, err
	}
	request.Header.Set("User-Agent", UserAgent)

	client := http.Client{
		Timeout:       portTime,
		Transport:     &http.Transport{DisableKeepAlives: true, DialContext: (&net.Dialer{Timeout: portDialTime}).DialContext},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	response, err := client.Do(request)
	if err != nil {
		return nil, fmt.Errorf("%w; its http.listen must be an address that this host can reach, and is loopback by default", errors.Unwrap(err))
	}
	if response.StatusCode != http.StatusOK {
		defer response.Body.Close()
		message, _ := io.ReadAll(io.LimitReader(response.Body, 200))
		return nil, fmt.Errorf("it answered %s: %s", response.Status, strings.TrimSpace(string(message)))
	}
	return http.MaxBytesReader(nil, response.Body, maxAnswer), nil
}
