package e2e

import (
	"net/http"
	"testing"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

const (
	signInHost = "login.hotel-wifi.com"
	signInPage = "http://" + signInHost + "/start?room=12"
)

// joinHotel joins a network that redirects all HTTP to its sign-in page.
func (l *lab) joinHotel() *router {
	l.t.Helper()
	l.startWeb(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Host != signInHost {
			http.Redirect(w, r, signInPage, http.StatusFound)
		}
	}))
	return l.join(otherLAN, "")
}

func TestPortalBeforeAndAfterSignIn(t *testing.T) {
	inLab(t, func(l *lab) {
		upstream, hotel := l.startUpstream(nil), l.joinHotel()
		upstream.SetSilent(true)
		r := l.follow("--rebind-protection", "--min-ttl", "5m")
		r.getsProvisionally("captive.apple.com") // as the very first query
		r.awaitState("portal")
		r.run([]string{"portal"}, signInPage)
		r.getsProvisionally(signInHost)
		r.getsProvisionally("static.hotel-wifi.com")
		r.gets("bank.example.com", "SERVFAIL")

		upstream.SetSilent(false)
		r.awaitState("online")
		if page := r.network().SignInPage; page != "" {
			t.Errorf("the sign-in page is still %q", page)
		}
		r.awaitVerdict(t, "bank.example.com", publicIP)
		r.awaitVerdict(t, "captive.apple.com", publicIP)
		r.awaitVerdict(t, signInHost, publicIP)
		r.gets("new.hotel-wifi.com", publicIP)
		l.sawOnly(hotel, "captive.apple.com", "static.hotel-wifi.com")
		l.sawOnly(upstream, "bank.example.com", "captive.apple.com", "new.hotel-wifi.com")
	})
}

func TestPortalOpenAndClose(t *testing.T) {
	inLab(t, func(l *lab) {
		hotel := l.joinHotel() // which refuses connections to the upstream
		r := l.follow("--rebind-protection")
		r.awaitState("portal")
		r.gets("pay.example.com", "SERVFAIL")
		r.run([]string{"portal", "open"})
		r.awaitVerdict(t, "pay.example.com", webIP) // the failure is cached for a second
		r.run([]string{"portal", "close"})
		r.gets("closed.example.com", "SERVFAIL")

		awaitEnd := func() {
			t.Helper()
			dnstest.Eventually(t, "the portal is no longer open", func() bool { return r.network().OpenUntil == nil })
		}
		r.run([]string{"portal", "open", "1s"})
		awaitEnd()
		r.gets("expired.example.com", "SERVFAIL")
		l.sawOnly(hotel, "pay.example.com")

		r.run([]string{"portal", "open"})
		l.leave(hotel)
		station := l.join(homeLAN, "station")
		r.awaitDomain("station")
		awaitEnd()
		r.awaitState("portal")
		r.gets("moved.example.com", "SERVFAIL")

		r.run([]string{"portal", "open"})
		r.getsProvisionally("pay.example.com")
		upstream := l.startUpstream(nil)
		awaitEnd()
		r.awaitVerdict(t, "pay.example.com", publicIP)
		r.gets("online.example.com", publicIP)
		l.sawOnly(station, "pay.example.com")
		l.sawOnly(upstream, "pay.example.com", "online.example.com")
	})
}

// noPortal answers a connectivity check as the Internet does.
func noPortal(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusNoContent) }

func TestPortalIsNotABlockedPort(t *testing.T) {
	inLab(t, func(l *lab) {
		l.startWeb(http.HandlerFunc(noPortal))
		home := l.joinHome()
		r := l.follow() // nothing listens at port 853
		r.gets("bank.example.com", "SERVFAIL")
		r.getsProvisionally("captive.apple.com")
		r.awaitState("offline")
		r.gets("nas.fritz.box", nasIP)
		r.gets("mail.example.com", "SERVFAIL")
		r.gets("www.apple.com", "SERVFAIL")

		upstream := l.startUpstream(nil)
		r.awaitState("online")
		r.gets("shop.example.com", publicIP)
		l.sawOnly(home, "captive.apple.com", "nas.fritz.box")
		l.sawOnly(upstream, "shop.example.com")
	})
}

func TestPortalLetsAWrongClockMendItself(t *testing.T) {
	inLab(t, func(l *lab) {
		nextYear := time.Now().AddDate(1, 0, 0)
		tooEarly := l.startUpstream(dnstest.DefaultCA().IssueBetween(nextYear, nextYear.AddDate(0, 3, 0), upstreamIP))
		l.startWeb(http.HandlerFunc(noPortal))
		home := l.joinHome()
		r := l.follow()
		timeServers := []string{"2.debian.pool.ntp.org", "time.apple.com", "time.windows.com"}
		for _, name := range timeServers {
			r.getsProvisionally(name)
		}
		r.gets("bank.example.com", "SERVFAIL")
		r.awaitState("offline")

		tooEarly.Stop()
		upstream := l.startUpstream(nil)
		r.awaitState("online")
		r.awaitVerdict(t, "time.apple.com", publicIP)
		l.sawOnly(home, timeServers...)
		l.sawOnly(tooEarly)
		l.sawOnly(upstream, "time.apple.com")
	})
}
