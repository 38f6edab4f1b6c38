package doctor

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

// reporting examines a relay whose API tells of network, and has seen every name if used is set.
func reporting(t *testing.T, network *api.Network, used bool, pairs ...string) Options {
	t.Helper()
	opts := withRelay(t, append(pairs, "upstream", dnstest.Start(t, dnstest.UDP, nil).URL())...)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		switch {
		case strings.HasSuffix(r.URL.Path, "/status"):
			_ = json.NewEncoder(w).Encode(api.Status{Listen: api.Texts(opts.Config.Listen), Network: network})
		case used:
			_ = json.NewEncoder(w).Encode(api.Queries{Queries: make([]api.Query, 1)})
		default:
			_ = json.NewEncoder(w).Encode(api.Queries{})
		}
	}))
	t.Cleanup(server.Close)
	var err error
	if opts.Config.Admin, err = api.ParseAddress(server.URL); err != nil {
		t.Fatal(err)
	}
	return opts
}

func offering(links ...api.Link) func(*config.Config) *api.Network {
	return func(*config.Config) *api.Network { return &api.Network{Links: links} }
}

func TestNetworkStates(t *testing.T) {
	t.Parallel()
	const page = "http://login.hotel.example/$(x)"
	for name, c := range map[string]struct {
		network api.Network
		level   Level
		parts   []string
	}{
		"online":  {api.Network{State: api.Online, NAT64Prefix: "64:ff9b::/96"}, OK, []string{"online", "64:ff9b::/96"}},
		"no link": {api.Network{State: api.Online}, Warning, []string{"No link", "--network-resolv-conf"}},
		"problem": {api.Network{State: api.Online, Problems: []string{"no bus: start it"}}, Warning, []string{"no bus: start it"}},
		"offline": {api.Network{State: api.Offline}, Warning, []string{"offline", "dnsrelay portal open --admin 127.0.0.1:"}},
		"portal":  {api.Network{State: api.Portal, SignInPage: page}, Failure, []string{page, "dnsrelay portal open"}},
		"open":    {api.Network{State: api.Portal, SignInPage: page, OpenUntil: new(time.Now())}, Warning, []string{page, "in the clear", "dnsrelay portal close"}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			findings := Run(t.Context(), reporting(t, &c.network, false))
			want(t, findings, "network", c.level, c.parts...)
			for _, f := range findings {
				if strings.Contains(f.Fix, "hotel") {
					t.Errorf("the network's text is in a command: %s", f.Fix)
				}
			}
		})
	}
}

func TestALinkNeedsOneServerThatAnswers(t *testing.T) {
	t.Parallel()
	server := func(h dnstest.Handler) string { return dnstest.Start(t, dnstest.UDP, h).Addr().String() }
	good, silent, failing := server(nil), server(dnstest.Drop), server(dnstest.Rcode(dns.RcodeServerFailure))
	opts := options(t, "listen", "127.0.0.1:0", "upstream", good, "timeout", "2s", "follow-network", "true",
		"network-resolv-conf", filepath.Join(t.TempDir(), "none"))
	opts.ReadNetwork = offering(
		api.Link{Name: "wlan0", Servers: []string{silent, good}, Domains: []string{"lan"}, IgnoredDomains: []string{"com"}},
		api.Link{Name: "tun0", VPN: true, Servers: []string{silent, failing}, Domains: []string{"corp.example"}},
		api.Link{Name: "eth0", Servers: []string{failing}})
	findings := Run(t.Context(), opts)
	want(t, findings, "network", OK, "link wlan0", "for lan", "com is ignored", good+" answers")
	want(t, findings, "network", Warning, "VPN tun0", "no server there answers", "SERVFAIL")
	want(t, findings, "network", OK, "link eth0")
}

func TestNamesOfANetworkThatIsNotFollowed(t *testing.T) {
	t.Parallel()
	router := dnstest.Start(t, dnstest.UDP, nil)
	for name, c := range map[string]struct {
		server string
		used   bool
		pairs  []string
		level  Level
		parts  []string
	}{
		"are lost":              {"192.0.2.1:53", true, nil, Warning, []string{"under fritz.box, home.example", "--follow-network=true"}},
		"are routed in part":    {"192.0.2.1:53", true, []string{"upstream", "[/box/]" + router.URL()}, Warning, []string{`"[/home.example/]network"`}},
		"are routed":            {"192.0.2.1:53", true, []string{"upstream", "[/fritz.box/home.example/]" + router.URL()}, OK, []string{"wlan0"}},
		"go to a default":       {router.Addr().String(), true, nil, OK, []string{"wlan0"}},
		"never reach the relay": {"192.0.2.1:53", false, nil, OK, []string{"wlan0"}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			opts := reporting(t, nil, c.used, c.pairs...)
			opts.ReadNetwork = offering(api.Link{Name: "wlan0", Servers: []string{c.server}, Domains: []string{"fritz.box"}, PublicDomains: []string{"home.example"}})
			want(t, Run(t.Context(), opts), "network", c.level, c.parts...)
		})
	}
}

func TestTheUpstreamNetworkWithoutAServer(t *testing.T) {
	t.Parallel()
	file := filepath.Join(t.TempDir(), "resolv.conf")
	if err := os.WriteFile(file, []byte("search lan\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	opts := options(t, "listen", "127.0.0.1:0", "upstream", "network", "network-resolv-conf", file)
	want(t, Run(t.Context(), opts), "upstream", Failure, "network (default) fails", "no name server")
}
