package e2e

import (
	"fmt"
	"testing"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

// The last bytes of two devices' addresses, of which one begins like the other.
const (
	tablet  = 2
	desktop = 20
)

func cardOf(host byte) string { return fmt.Sprintf(`#devices [data-key="127.0.0.%d"]`, host) }

// wantFor checks what the tablet and the desktop get for name.
func (r *relay) wantFor(t *testing.T, name, onTablet, onDesktop string) {
	t.Helper()
	if a, b := r.verdict(t, tablet, name), r.verdict(t, desktop, name); a != onTablet || b != onDesktop {
		t.Errorf("%s: the tablet got %s and the desktop %s, want %s and %s", name, a, b, onTablet, onDesktop)
	}
}

func TestDashboardRunsAHouseholdFromAPhone(t *testing.T) {
	const (
		open     = dnstest.EchoIPv4
		nickname = "Kim's <b>tablet</b>"
	)
	r, addr := serveDashboard(t, "127.0.0.1:0", "--state-dir", t.TempDir(), "--history", "7d", "--blocklist", tempFile(t, "||x.ads.example^\n"))
	r.wantFor(t, "www.example", open, open)
	r.wantFor(t, "x.ads.example", blocked, blocked)
	p := openPhone(t, "http://"+addr)

	p.task("name a device", func(_ *testing.T, p *phone) {
		p.tap("#to-devices")
		p.tap(cardOf(tablet) + ` [data-action="name"]`)
		p.write(nickname)
		p.look("name")
		p.tap("#edit-name button")
		p.awaitText(cardOf(tablet)+" h3", nickname)
		p.awaitHidden("#devices-unsaved")
	})
	p.task("unblock for this device for an hour", func(t *testing.T, p *phone) {
		p.awaitText("#just-blocked", "x.ads.example")
		p.look("overview")
		p.tap(`#just-blocked [data-key="x.ads.example 127.0.0.2"] button`)
		p.awaitText("#why", "Blocked", "Unblock for "+nickname, "Also matches")
		p.await(`!document.querySelector("#why").innerText.includes("Overrides")`)
		p.look("unblock")
		p.tap(`#for-device [value="1h"]`)
		p.awaitText("#why", "not now", "until", "Overrides")
		r.wantFor(t, "x.ads.example", open, blocked)
	})
	p.task("unblock for everyone for good", func(t *testing.T, p *phone) {
		r.wantFor(t, "y.ads.example", blocked, blocked)
		p.tap(`#just-blocked [data-key="y.ads.example 127.0.0.2"] button`)
		p.tap(`#for-everyone [value=""]`)
		p.awaitText("#why", "is allowed for everyone.")
		r.wantFor(t, "y.ads.example", open, open)
	})
	p.task("block a site for one device", func(t *testing.T, p *phone) {
		p.tap("#to-devices")
		p.tap(cardOf(tablet) + ` [data-action="block"]`)
		p.write("https://games.example/play?now")
		p.tap(`#edit-block [value=""]`)
		p.awaitText(cardOf(tablet), "games.example", "for good", "x.ads.example", "until")
		r.wantFor(t, "games.example", blocked, open)
	})
	p.task("a top blocked name opens for the device that it was blocked for", func(_ *testing.T, p *phone) {
		p.awaitText("#just-blocked", "games.example")
		p.tap(`#top-blocked [data-key="games.example"] button`)
		p.awaitText("#why .verdict.blocked", nickname)
	})
	p.task("so does a pasted link", func(_ *testing.T, p *phone) {
		p.tap("#ask-name")
		p.write("https://games.example/")
		p.tap("#ask button")
		p.awaitText("#why .verdict.blocked", nickname)
	})
	p.task("a device's log has only its queries, with their time", func(_ *testing.T, p *phone) {
		p.tap(`#top-clients [data-key="127.0.0.2"] a`)
		p.awaitLog("games.example", "y.ads.example", "y.ads.example", "x.ads.example", "x.ads.example", "www.example")
		p.awaitText("#log .client", nickname)
		p.awaitText("#log .time", ":")
		p.awaitHidden("#history-off")
		p.look("queries")
		p.tap("#search")
		p.write("blocked ads")
		p.awaitLog("y.ads.example", "x.ads.example")
	})
	p.task("the chart reaches back a week", func(_ *testing.T, p *phone) {
		p.tap("#span-week")
		p.await(`/hours|min/.test(document.querySelector("#legend .scale")?.innerText) && document.querySelector("#chart rect.blocked")`)
		p.await(`[...document.querySelectorAll("#chart text")].some(e => /^[A-Z][a-z]+ \d+$/.test(e.textContent))`)
		p.look("week")
		p.tap(`#spans [value="5m"]`)
	})
	p.task("pause a device", func(t *testing.T, p *phone) {
		p.tap("#to-devices")
		p.tap(cardOf(desktop) + ` [data-action="pause"]`)
		p.tap(`#edit-pause [value="30m"]`)
		p.awaitText(cardOf(desktop), "paused until")
		r.wantFor(t, "ads.example", blocked, open)
	})
	p.task("set a bedtime", func(t *testing.T, p *phone) {
		p.tap("#to-devices")
		p.tap(cardOf(tablet) + ` [data-action="bedtime"]`)
		p.look("bedtime")
		from, to := time.Now().Add(-2*time.Hour).Format("15:04"), time.Now().Add(2*time.Hour).Format("15:04")
		p.run(fmt.Sprintf(`document.querySelector("#bedtime-from").value = %q; void (document.querySelector("#bedtime-to").value = %q)`, from, to))
		p.tap("#edit-bedtime .primary")
		p.awaitText(cardOf(tablet), "Bedtime now", from, to)
		p.look("devices")
		r.wantFor(t, "www.example", blocked, open)
	})
	p.task("remove the bedtime", func(t *testing.T, p *phone) {
		p.tap("#to-devices")
		p.tap(cardOf(tablet) + ` [data-action="bedtime"]`)
		p.tap("#bedtime-remove")
		p.awaitHidden("#edit")
		r.wantFor(t, "www.example", open, open)
	})
	p.task("end the pause and remove a rule", func(t *testing.T, p *phone) {
		p.tap("#to-devices")
		p.tap(cardOf(desktop) + ` [data-action="resume"]`)
		p.awaitText(cardOf(desktop), "Pause blocking")
		p.tap(cardOf(tablet) + ` [value="games.example"]`)
		p.awaitText("#toast", "removed")
		r.wantFor(t, "games.example", open, open)
		r.wantFor(t, "ads.example", blocked, blocked)
	})
	p.task("a bad name is turned down in its form", func(_ *testing.T, p *phone) {
		p.tap("#to-devices")
		p.tap(cardOf(desktop) + ` [data-action="block"]`)
		p.write("a..example")
		p.tap(`#edit-block [value="1h"]`)
		p.awaitText("#edit-error", "empty label")
	})
	p.task("nothing was asked yesterday", func(_ *testing.T, p *phone) {
		p.tap("#to-devices")
		p.shiftClock(-1) // so that this holds just after midnight too
		p.tap(cardOf(tablet) + ` a[href*="yesterday"]`)
		p.awaitText("#log-empty", "No query matches")
	})
	p.task("a day later, see what it asked yesterday, in pages", func(t *testing.T, p *phone) {
		if now := time.Now(); now.Add(-5*time.Minute).Day() != now.Add(5*time.Minute).Day() {
			t.Skip("around midnight the queries may fall on two days")
		}
		for i := range 100 {
			r.verdict(t, tablet, fmt.Sprintf("n%d.example", i))
		}
		p.awaitText("#top-clients", "111")
		p.shiftClock(1)
		p.tap("#to-devices")
		p.tap(cardOf(tablet) + ` a[href*="yesterday"]`)
		p.awaitText("#log tr", "n99.example", nickname)
		p.tap("#older")
		p.awaitText("#log tr:last-child", "www.example")
		p.await(`document.querySelector("#log").rows.length > 100 && !document.querySelector("#log").innerText.includes("127.0.0.20")`)
		p.awaitHidden("#older")
	})
}

// shiftClock makes the page's today so many days later than the relay's.
func (p *phone) shiftClock(days int) {
	p.t.Helper()
	p.run(fmt.Sprintf(`window.RealDate ??= Date;
		void (Date = class extends RealDate {
			constructor(...given) { super(...given); if (!given.length) this.setDate(this.getDate() + %d); }
		})`, days))
}
