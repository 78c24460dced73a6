package api

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"strings"
	"time"
)

// connectTime bounds the wait for a gateway that is stopped or hung. Answers may take any time once they have begun.
const connectTime = 2 * time.Minute

// A Client talks to a gateway over its control socket.
type Client struct {
	Socket string
}

// Open makes a request and returns the answer's body.
func (c Client) Open(ctx context.Context, method, route string, query url.Values) (io.ReadCloser, error) {
	client := http.Client{Transport: &http.Transport{
		DisableKeepAlives: true, ResponseHeaderTimeout: connectTime,
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "unix", c.Socket)
		},
	}}
	request, err := http.NewRequestWithContext(ctx, method, "http://sagw/api/"+route+"?"+query.Encode(), nil)
	if err != nil {
		return nil, err
	}
	response, err := client.Do(request)
	switch cause, _ := errors.AsType[*os.SyscallError](err); {
	case errors.Is(err, os.ErrPermission):
		return nil, fmt.Errorf("%s is for the gateway's user and group only", c.Socket)
	case cause != nil:
		return nil, fmt.Errorf("no gateway answers on %s (%w); is it running, and is --socket right?", c.Socket, cause.Err)
	case err != nil:
		return nil, fmt.Errorf("asking the gateway on %s: %w", c.Socket, errors.Unwrap(err))
	case response.StatusCode != http.StatusOK:
		defer response.Body.Close()
		message, _ := io.ReadAll(io.LimitReader(response.Body, 1<<20))
		return nil, c.refusal(strings.TrimSpace(string(message)))
	}
	return response.Body, nil
}

func (c Client) refusal(message string) error {
	const unknownRoute = "404 page not found" // from http.NotFound
	if message == unknownRoute {
		return fmt.Errorf("the gateway on %s does not know this command, and did nothing; if sagw was upgraded, restart the gateway", c.Socket)
	}
	return errors.New(message)
}

// List fetches all rows of a route.
func List[T any](ctx context.Context, c Client, route string, query url.Values) (all []T, err error) {
	body, err := c.Open(ctx, http.MethodGet, route, query)
	if err != nil {
		return nil, err
	}
	defer body.Close()
	err = Rows(body, func(row *T) { all = append(all, *row) })
	return all, err
}
