package e2e

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

// A tab is a page in a headless Chromium of its own.
type tab struct {
	t   *testing.T
	ctx context.Context
}

// openTab loads url. A script error or a breach of the content security policy fails the test.
func openTab(t *testing.T, url string) *tab {
	t.Helper()
	options := slices.Concat(chromedp.DefaultExecAllocatorOptions[:], []chromedp.ExecAllocatorOption{
		chromedp.ExecPath(dnstest.Program(t, "chromium")),
		chromedp.DisableGPU,
		chromedp.WindowSize(1280, 1400),
		chromedp.Flag("no-sandbox", os.Geteuid() == 0), // root cannot have the sandbox
		// Chromium reaches nothing but the relay.
		chromedp.Flag("disable-background-networking", true),
		chromedp.Flag("disable-component-update", true),
		chromedp.Flag("disable-quic", true),
		chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP relay.example 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
	})
	ctx, stopBrowser := chromedp.NewExecAllocator(context.Background(), options...)
	ctx, closeTab := chromedp.NewContext(ctx)
	console := chromedp.Console(ctx)
	drained := make(chan struct{})
	go func() {
		defer close(drained)
		for message, err := range console {
			if err != nil {
				return
			}
			// Requests fail by design while the relay is locked or gone.
			refused := message.Source == "network" && strings.Contains(message.URL, "/api/")
			if !refused && (message.IsException() || message.Type == "error") {
				t.Errorf("the browser's console has: %s", message)
			}
		}
	}()
	t.Cleanup(func() {
		closeTab()
		stopBrowser()
		<-drained
	})
	if err := chromedp.Do(ctx, chromedp.Navigate(url)); err != nil {
		t.Fatal(err)
	}
	return &tab{t, ctx}
}

func (b *tab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, dnstest.Timeout)
	defer cancel()
	if err := chromedp.Do(ctx, steps...); err != nil {
		b.t.Fatal(err)
	}
}

func (b *tab) run(script string) {
	b.t.Helper()
	b.do(chromedp.Evaluate[chromedp.Void](script))
}

// press focuses an element and types keys. Unlike a click, that cannot miss when the layout shifts.
func (b *tab) press(selector, keys string) {
	b.t.Helper()
	b.await(fmt.Sprintf(`(e => (e?.focus(), e === document.activeElement))(document.querySelector(%q))`, selector))
	b.do(chromedp.KeyEvent(keys))
}

// await waits for a JavaScript condition to hold.
func (b *tab) await(condition string) {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, dnstest.Timeout)
	defer cancel()
	var holds bool
	var err error
	dnstest.Poll(ctx, func() bool {
		holds, err = chromedp.Run(b.ctx, chromedp.Evaluate[bool]("Boolean("+condition+")"))
		return holds || err != nil
	})
	if !holds {
		text, _ := chromedp.Run(b.ctx, chromedp.Evaluate[string]("document.body.innerText"))
		b.t.Fatalf("never true: %s (error: %v)\nthe page says:\n%s", condition, err, text)
	}
}

// awaitText waits for an element to be visible and to hold all of parts.
func (b *tab) awaitText(selector string, parts ...string) {
	b.t.Helper()
	for _, part := range parts {
		b.await(fmt.Sprintf(`(e => e?.checkVisibility() && e.innerText.includes(%q))(document.querySelector(%q))`, part, selector))
	}
}

func (b *tab) awaitHidden(selector string) {
	b.t.Helper()
	b.await(fmt.Sprintf(`!document.querySelector(%q).checkVisibility()`, selector))
}
