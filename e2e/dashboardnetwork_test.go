package e2e

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
)

// A stagedNetwork stands before a real relay's dashboard, and tells it of whatever network a test likes.
type stagedNetwork struct{ atomic.Pointer[api.Network] }

func (s *stagedNetwork) serve(t *testing.T) string {
	t.Helper()
	_, addr := serveDashboard(t, "127.0.0.1:0")
	mux := http.NewServeMux()
	mux.Handle("/", httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: addr}))
	mux.HandleFunc("GET /api/v1/status", func(w http.ResponseWriter, _ *http.Request) {
		_ = json.NewEncoder(w).Encode(api.Status{
			Started: time.Now(), Now: time.Now(), Listen: []string{"127.0.0.1:53"}, Network: s.Load(),
			Queries: api.Totals{Outcomes: map[string]uint64{}}, Upstreams: []api.Upstream{}, Lists: []api.List{},
		})
	})
	for verb, lasts := range map[string]time.Duration{"open": 5 * time.Minute, "close": 0} {
		mux.HandleFunc("POST /api/v1/portal/"+verb, func(w http.ResponseWriter, _ *http.Request) {
			n := *s.Load()
			if n.OpenUntil = nil; lasts > 0 {
				n.OpenUntil = new(time.Now().Add(lasts))
			}
			s.Store(&n)
			_ = json.NewEncoder(w).Encode(n)
		})
	}
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	return server.URL
}

func (s *stagedNetwork) set(state, page string) {
	none := []string{}
	s.Store(&api.Network{
		State: state, SignInPage: page, NAT64Prefix: "64:ff9b::/96", Problems: []string{"cannot read <b>a file</b>"},
		Links: []api.Link{
			{Name: "wlan0", Servers: []string{"192.0.2.1:53"}, Domains: []string{"lan"}, PublicDomains: []string{"hotel.example"}, IgnoredDomains: []string{"com"}},
			{Name: "tun0", VPN: true, Servers: []string{"10.8.0.1:53"}, Domains: []string{strings.Repeat("long", 15) + ".corp"}, PublicDomains: none, IgnoredDomains: none},
		},
	})
}

func TestDashboardShowsTheNetwork(t *testing.T) {
	var network stagedNetwork
	b := openTab(t, network.serve(t))
	b.awaitText("#total", "0")
	b.awaitHidden("#network")

	network.set(api.Online, "")
	b.awaitText("#network", "online", "64:ff9b::/96", "wlan0", "192.0.2.1:53", "Domains: lan", "NXDOMAIN: hotel.example", "Ignored: com", "VPN", "<b>a file</b>")
	b.awaitHidden("#notice")

	network.set(api.Offline, "")
	b.awaitText("#notice", "No upstream can be reached", "Open for 5 min")

	network.set(api.Portal, "https://bank.example@login.hotel.example/?session="+strings.Repeat("x", 500))
	b.awaitText("#notice", "Sign in", "https://login.hotel.example/")
	b.await(`document.title === "Sign in · dnsrelay"`)
	b.await(`document.querySelector('#sign-in a[href^="https://login.hotel.example/?session="][rel="noopener noreferrer"]')`)
	b.do(chromedp.EmulateViewport(320, 640))
	b.await(`innerWidth === 320 && document.documentElement.scrollWidth <= innerWidth`)

	b.press("#portal-open", kb.Enter)
	b.awaitText("#notice", "Every name now goes to this network, in the clear", "ends in 4:")
	b.await(`document.activeElement.id === "portal-close"`)
	b.do(chromedp.KeyEvent(kb.Enter))
	b.awaitText("#notice", "Open for 5 min")

	for _, page := range []string{"javascript:void(0)", "data:text/html,<b>hi</b>", "//login.hotel.example/"} {
		network.set(api.Portal, page)
		b.awaitText("#sign-in", page)
		b.await(`!document.querySelector("#notice a, #notice b")`)
	}
}
