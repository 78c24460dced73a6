package demo

import (
	"bufio"
	"context"
	"encoding/json"
	"io"
	"net/http"
	"os"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
)

// With once set the story names no time, port or path, so it can be compared whole.
func TestREADMEShowsTheDemosOutput(t *testing.T) {
	readme, err := os.ReadFile("../../README.md")
	if err != nil {
		t.Fatal(err)
	}
	shown := regexp.MustCompile("(?s)\\$ go run ./cmd/sagw demo --once\n(.*?)```").FindSubmatch(readme)
	if shown == nil {
		t.Fatal("README.md does not show the demo")
	}

	var printed strings.Builder
	if err := Run(t.Context(), &printed, "test", true); err != nil {
		t.Fatal(err)
	}
	if diff := cmp.Diff(string(shown[1]), printed.String()); diff != "" {
		t.Errorf("the demo's output (-README.md +printed):\n%s", diff)
	}
}

func TestInterruptionIsAFailureOnlyWithOnce(t *testing.T) {
	for _, once := range []bool{false, true} {
		ctx, interrupt := context.WithCancel(t.Context())
		output, printer := io.Pipe()
		go func() {
			_, _ = output.Read(make([]byte, 1)) // the story has begun
			interrupt()
			_, _ = io.Copy(io.Discard, output)
		}()
		if err := Run(ctx, printer, "test", once); (err != nil) != once {
			t.Errorf("with once = %v, the error is %v", once, err)
		}
		_ = printer.Close()
	}
}

// A page is what the test reads of a status page's overview.
type page struct {
	Totals struct {
		Sources, Joins int
		InTrouble      int `json:"vpns_in_trouble"`
	}
	Causes []struct{ Text string }
}

// linger runs the demo until the test ends, and returns the addresses of the status pages that it prints.
func linger(t *testing.T) (urls []string) {
	t.Helper()
	output, printer := io.Pipe()
	var running sync.WaitGroup
	running.Go(func() { printer.CloseWithError(Run(t.Context(), printer, "test", false)) })
	t.Cleanup(running.Wait)

	pageLine := regexp.MustCompile(`^ +Gateway . +(http://\S+)`)
	lines := bufio.NewScanner(output)
	for lines.Scan() && !strings.Contains(lines.Text(), "Ask why") {
		match := pageLine.FindStringSubmatch(lines.Text())
		if match != nil {
			urls = append(urls, match[1])
		}
	}
	if len(urls) != 2 {
		t.Fatalf("the demo names the pages %q; its error is %v", urls, lines.Err())
	}
	return urls
}

func fetchPage(t *testing.T, url string) (p page) {
	t.Helper()
	response, err := http.Get(url + "page/overview")
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	err = json.NewDecoder(response.Body).Decode(&p)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

// The demo has real sockets, so it runs on real time.
func TestBothStatusPagesSayThatNothingIsWrong(t *testing.T) {
	const sources, joins = 6, 1
	for _, url := range linger(t) {
		deadline := time.Now().Add(stepTimeout)
		polls := time.Tick(50 * time.Millisecond)
		p := fetchPage(t, url)
		for p.Totals.Sources != sources || p.Totals.Joins != joins {
			if (<-polls).After(deadline) {
				t.Fatalf("%s has %+v, want %d sources and %d join", url, p.Totals, sources, joins)
			}
			p = fetchPage(t, url)
		}
		if p.Totals.InTrouble > 0 || len(p.Causes) > 0 {
			t.Errorf("%s shows %d in trouble: %q", url, p.Totals.InTrouble, p.Causes)
		}
	}
}
