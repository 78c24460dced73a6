package interop

import (
	"context"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"

	"sagw/integration/lab"
)

var (
	screenshot  = flag.String("screenshot", "", "write the README's picture of the status page to this file")
	screenshots = flag.String("screenshots", "", "write pictures of the status page, at each width, into this directory")
)

const desktopWidth, phoneWidth, screenHeight = 1280, 375, 960

// A browser is one tab of Chromium.
type browser struct {
	t      *testing.T
	tab    context.Context
	faults atomic.Int32 // exceptions, and requests to other places than the page's
}

// startBrowser runs it in a namespace, where nothing outside can be reached. That takes root, and as root it has no sandbox.
func startBrowser(t *testing.T, host lab.Host) *browser {
	process := host.Start(t, "chromium", "--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking", "--no-first-run",
		"--hide-scrollbars", "--user-data-dir="+lab.TempDir(t), "--remote-debugging-port=9222", "about:blank")
	t.Cleanup(func() { process.Stop(syscall.SIGTERM) })
	address := regexp.MustCompile(`ws://127.0.0.1:9222(\S+)`)
	lab.Eventually(t, "the browser has started", func() bool { return address.MatchString(process.Output()) })
	debugger := "ws://" + host.Forward(t, lab.Endpoint("127.0.0.1:9222")) + address.FindStringSubmatch(process.Output())[1]

	ctx, cancel := context.WithTimeout(context.Background(), 4*lab.Patience)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewRemoteAllocator(ctx, debugger, chromedp.NoModifyURL)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx)
	t.Cleanup(cancel)
	return &browser{t: t, tab: ctx}
}

func (b *browser) open(g *lab.Gateway) {
	page := "http://" + g.HTTP.String() + "/"
	chromedp.ListenTarget(b.tab, func(event any) {
		switch event := event.(type) {
		case *runtime.EventExceptionThrown:
			b.faults.Add(1)
		case *network.EventRequestWillBeSent:
			staysHere := strings.HasPrefix(event.Request.URL, page) || event.Request.URL == "data:,"
			if !staysHere {
				b.faults.Add(1)
			}
		}
	})
	b.t.Cleanup(func() {
		if faults := b.faults.Load(); faults != 0 {
			b.t.Errorf("%d exceptions or outside requests", faults)
		}
	})
	b.do(chromedp.EmulateViewport(desktopWidth, screenHeight), chromedp.Navigate(page))
}

func (b *browser) do(actions ...chromedp.Action) {
	b.t.Helper()
	lab.Check(b.t, chromedp.Run(b.tab, actions...))
}

func (b *browser) click(selector string) {
	b.t.Helper()
	b.do(chromedp.Click(selector, chromedp.ByQuery))
}

func (b *browser) write(selector, text string) {
	b.t.Helper()
	b.do(chromedp.SendKeys(selector, text, chromedp.ByQuery))
}

// see waits for text that a reader can see, so that a tooltip or a hidden element does not count.
func (b *browser) see(selector, pattern string) {
	b.t.Helper()
	script := fmt.Sprintf("[...document.querySelectorAll(%q)].filter(e => e.checkVisibility()).map(e => e.innerText).join(' ')", selector)
	var text string
	isSeen := false
	defer func() {
		if !isSeen {
			b.t.Logf("%s shows: %.2000s", selector, text)
		}
	}()
	lab.Eventually(b.t, selector+" shows "+pattern, func() bool {
		b.do(chromedp.Evaluate(script, &text))
		text = strings.Join(strings.Fields(text), " ")
		isSeen = regexp.MustCompile(pattern).MatchString(text)
		return isSeen
	})
}

func (b *browser) count(selector string) (elements int) {
	b.t.Helper()
	b.do(chromedp.Evaluate(fmt.Sprintf("document.querySelectorAll(%q).length", selector), &elements))
	return elements
}

// fitsEachWidth checks that the page needs no sideways scrolling. The name is that of its pictures.
func (b *browser) fitsEachWidth(name string) {
	b.t.Helper()
	for _, width := range []int64{phoneWidth, 768, desktopWidth} {
		var needed int64
		b.do(chromedp.EmulateViewport(width, screenHeight), chromedp.Evaluate("document.documentElement.scrollWidth", &needed))
		if needed > width {
			b.t.Errorf("%s needs %d pixels on a screen of %d", name, needed, width)
		}
		if *screenshots != "" {
			b.photograph(filepath.Join(*screenshots, fmt.Sprintf("%s-%d.png", name, width)), wholePage)
		}
	}
}

func wholePage(png *[]byte) chromedp.Action { return chromedp.FullScreenshot(png, 100) }

func (b *browser) photograph(path string, capture func(*[]byte) chromedp.Action) {
	b.t.Helper()
	var png []byte
	b.do(capture(&png))
	lab.Check(b.t, os.WriteFile(path, png, 0o644))
}
