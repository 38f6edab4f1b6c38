package e2e

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

var dashboardAddress = regexp.MustCompile(`http://(127\.0\.0\.1:\d+)`)

// serveDashboard starts a relay that blocks ads.example, and returns the address of its dashboard.
func serveDashboard(t *testing.T, admin string, flags ...string) (*relay, string) {
	t.Helper()
	list := tempFile(t, "! a comment\n||ads.example^\n")
	upstream := dnstest.Start(t, dnstest.UDP, dnstest.Echo)
	r := serve(t, upstream.URL(), append([]string{"--admin", admin, "--blocklist", list}, flags...)...)
	return r, dashboardAddress.FindStringSubmatch(r.waitLog(t, "dashboard", "http://127.0.0.1:"))[1]
}

// awaitLog waits for the live log to show exactly these names.
func (b *tab) awaitLog(names ...string) {
	b.t.Helper()
	b.await(fmt.Sprintf(`[...document.querySelectorAll("#log .name")].map(e => e.textContent).join(" ") === %q`, strings.Join(names, " ")))
}

// open goes to a page of the dashboard.
func (b *tab) open(page string) {
	b.t.Helper()
	b.press("#to-"+page, kb.Enter)
	b.await(fmt.Sprintf(`document.querySelector("#%s-page").checkVisibility()`, page))
}

// The steps share one browser, which is slow to start, and each builds on the last.
func TestDashboard(t *testing.T) {
	r, addr := serveDashboard(t, "127.0.0.1:0")
	browser := openTab(t, "http://"+addr)
	step := func(name string, test func(*testing.T, *tab)) {
		if !t.Run(name, func(t *testing.T) { test(t, &tab{t, browser.ctx}) }) {
			t.FailNow()
		}
	}

	step("counts move", func(t *testing.T, b *tab) {
		b.open("queries")
		b.awaitText("#log-empty", "No queries yet")
		b.awaitText("#history-off", "History is off")
		b.open("overview")
		r.wantVerdict(t, "www.example", dnstest.EchoIPv4)
		r.wantVerdict(t, "www.example", dnstest.EchoIPv4)
		r.wantVerdict(t, "x.ads.example", blocked)
		b.awaitText("#total", "3")
		b.awaitText("#hit-rate", "50.0%")
		b.awaitText("#legend", "cached 1", "relayed 1", "blocked 1")
		b.await(`document.querySelector("#chart rect.blocked")`)
		b.awaitText("#upstreams .badge", "up")
		b.awaitText("#top-names", "www.example")
		b.awaitText("#top-blocked", "x.ads.example")
		b.awaitText("#top-clients", "127.0.0.1")
		b.awaitText("#just-blocked", "x.ads.example")
		b.open("queries")
		b.awaitLog("x.ads.example", "www.example", "www.example")
	})
	step("the log holds still while a row has the focus", func(t *testing.T, b *tab) {
		b.press("#log button", kb.ArrowDown)
		r.wantVerdict(t, "new.example", dnstest.EchoIPv4)
		b.await(`document.querySelector("#total").textContent === "4"`)
		b.awaitText("#held", "held")
		b.awaitLog("x.ads.example", "www.example", "www.example")
		b.await(`document.activeElement.closest("tr").sectionRowIndex === 1`)
		b.do(chromedp.KeyEvent(kb.Escape))
		b.awaitLog("new.example", "x.ads.example", "www.example", "www.example")
	})
	step("a name keeps the focus when its rank changes", func(t *testing.T, b *tab) {
		b.open("overview")
		b.press(`#top-names [data-key="new.example"] button`, "")
		for range 3 {
			r.wantVerdict(t, "new.example", dnstest.EchoIPv4)
		}
		b.await(`document.activeElement.textContent === "new.example" && document.activeElement.matches("#top-names li:first-child *")`)
	})
	step("the search box is the first stop of Tab", func(_ *testing.T, b *tab) {
		b.do(chromedp.Reload())
		b.awaitText("#top-names", "new.example")
		b.do(chromedp.KeyEvent(kb.Tab + "ADS"))
		b.awaitLog("x.ads.example")
	})
	step("why names the rule", func(_ *testing.T, b *tab) {
		b.press("#log button", kb.Enter)
		b.awaitText("#why", "Blocked", "line 2", "||ads.example^", "Unblock for everyone")
		b.do(chromedp.KeyEvent(kb.Escape))
		b.open("overview")
		b.press("#ask-name", "https://www.example/page?q=1"+kb.Enter)
		b.awaitText("#why .verdict", "Not blocked", "www.example A")
		b.press("#flush-name", kb.Enter)
		b.awaitText("#why", "Flushed 1 answer.")
		b.do(chromedp.KeyEvent(kb.Escape))
	})
	step("pause, resume and flush work", func(t *testing.T, b *tab) {
		b.press("#pause", kb.Enter)
		b.awaitText("#paused", "resumes in 4:")
		r.wantVerdict(t, "x.ads.example", dnstest.EchoIPv4)
		b.press("#resume", kb.Enter)
		b.awaitHidden("#paused")
		r.wantVerdict(t, "x.ads.example", blocked)
		b.press("#flush", kb.Enter)
		b.awaitText("#toast", "Flushed 2 answers.")
	})
	step("markup and escapes in a name stay text", func(t *testing.T, b *tab) {
		r.wantVerdict(t, `<img/src=x><b>\027[31m.ads.example`, blocked)
		const shown = `<img/src=x><b>\027[31m`
		b.open("queries")
		b.awaitText("#log", shown)
		b.open("overview")
		b.awaitText("#top-blocked", shown)
		b.awaitText("#just-blocked button", shown)
		b.press("#just-blocked button", kb.Enter)
		b.awaitText("#why .verdict", shown)
		b.await(`!document.querySelector("main img, main b, dialog img, dialog b, #for-everyone")`)
		b.do(chromedp.KeyEvent(kb.Escape))
	})
	step("it fits a phone", func(_ *testing.T, b *tab) {
		b.do(chromedp.EmulateViewport(320, 640))
		b.await(`innerWidth === 320 && document.documentElement.scrollWidth <= innerWidth`)
	})
	step("a hidden tab asks nothing", func(_ *testing.T, b *tab) {
		// A timer that is set later, and for longer, fires after the page's own.
		b.run(`Object.defineProperty(document, "hidden", {value: true, configurable: true});
			window.polls = 0;
			window.fetch = (real => (url, init) => (polls += url.includes("status"), real(url, init)))(fetch);
			document.dispatchEvent(new Event("visibilitychange"));
			void setTimeout(() => window.waited = true, 1500)`)
		b.await(`window.waited && polls === 0`)
		b.run(`delete document.hidden; void document.dispatchEvent(new Event("visibilitychange"))`)
		b.await(`polls > 0`)
	})
	step("it says when the relay is gone, and recovers", func(t *testing.T, b *tab) {
		r.stop(t)
		b.awaitText("#gone", "not answering")
		serveDashboard(t, addr)
		b.awaitHidden("#gone")
		b.awaitText("#blocked + dd", "none yet")
	})
}

func TestDashboardAsksForTheTokenOnce(t *testing.T) {
	const token = "a-token-for-the-dashboard-test"
	flags := []string{"--admin-token-file", tempFile(t, token+"\n"), "--state-dir", t.TempDir()}
	r, addr := serveDashboard(t, "127.0.0.1:0", flags...)
	r.wantVerdict(t, "www.example", dnstest.EchoIPv4)
	// As on a home's network: away from loopback, a browser sends no Sec-Fetch-Site over plain HTTP.
	page := "http://" + strings.Replace(addr, "127.0.0.1", "relay.example", 1)
	b := openTab(t, page)
	b.await(`!isSecureContext`)
	b.awaitText("#login", "needs its token")
	b.awaitHidden("#main")
	b.press("#token", "wrong"+kb.Enter)
	b.awaitText("#login-error", "did not accept")
	b.press("#token", token+kb.Enter)
	b.awaitText("#top-names", "www.example")
	b.await(`document.cookie === "" && sessionStorage.length + localStorage.length === 0`)

	r.stop(t)
	serveDashboard(t, addr, flags...)
	ctx, closeTab := chromedp.NewContext(b.ctx)
	defer closeTab()
	if err := chromedp.Do(ctx, chromedp.Navigate(page)); err != nil {
		t.Fatal(err)
	}
	second := &tab{t, ctx}
	second.awaitText("#total", "0")
	second.press("#sign-out", kb.Enter)
	second.awaitText("#login", "needs its token")
}
