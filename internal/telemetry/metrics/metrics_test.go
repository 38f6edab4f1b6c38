package metrics

import (
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/internal/telemetry/journal"
	"github.com/dnsrelay/dnsrelay/internal/telemetry/monitor"
	"github.com/dnsrelay/dnsrelay/resolver"
	"github.com/dnsrelay/dnsrelay/wire"
)

func scrapeBusyRelay(more ...resolver.Event) string {
	m := monitor.New(journal.New(monitor.MaxRecent), nil)
	for _, e := range more {
		m.Observe(e)
	}
	for rcode := range wire.Rcode(100) {
		m.Observe(resolver.Event{
			Time: time.Now(), Client: netip.MustParseAddr("192.0.2.77"), Question: wire.Question{Name: wire.Name("\x06secret\x00")},
			Outcome: resolver.Relayed, Rcode: rcode, Duration: time.Duration(rcode) * time.Second,
		})
	}
	loaded := time.Unix(1000, 0)
	status := api.Status{
		Version: "1.2.3", Now: loaded.Add(time.Minute), Blocking: api.Blocking{Paused: true},
		Cache: api.Cache{Entries: 5}, LastReload: &api.Reload{Time: loaded},
		Network: &api.Network{
			State: api.Portal, SignInPage: "http://secret/", OpenUntil: &loaded, Problems: []string{"secret"},
			Links: []api.Link{{Name: "secret", VPN: true}, {Domains: []string{"secret"}}, {Servers: []string{"192.0.2.77:53"}}},
		},
	}
	for _, name := range []string{"a", "a", "", "q\"\\\n{}é", "\xff", "\xfe"} {
		status.Upstreams = append(status.Upstreams, api.Upstream{Name: name, State: "up", RoundTrip: 20, Queries: 9, Failures: 2})
		status.Lists = append(status.Lists, api.List{Name: name, Kind: "blocklist", Rules: 3, Loaded: &loaded, Error: "secret"})
	}
	response := httptest.NewRecorder()
	Handler(Sources{
		Monitor: m, Status: func() api.Status { return status }, DroppedLogLines: func() uint64 { return 7 },
		RateLimited: func() uint64 { return 8 }, RedisInUse: func() bool { return true },
	}).ServeHTTP(response, httptest.NewRequest(http.MethodGet, "/metrics", nil))
	return response.Body.String()
}

func TestFigures(t *testing.T) {
	text := scrapeBusyRelay()
	for _, want := range []string{
		`queries_total{outcome="relayed",rcode="NXDOMAIN"} 1`, `queries_total{outcome="relayed",rcode="other"} 83`,
		`queries_total{outcome="failed",rcode="SERVFAIL"} 0`,
		`query_duration_seconds_bucket{le="5"} 6`, `query_duration_seconds_count 100`, `query_duration_seconds_sum 4950`,
		`upstream_state{state="up",upstream="a"} 1`, `upstream_state{state="down",upstream="a (2)"} 0`,
		`upstream_round_trip_seconds{upstream="a"} 0.02`, `upstream_queries_total{upstream="a"} 9`, `upstream_failures_total{upstream="a"} 2`,
		`list_age_seconds{kind="blocklist",list="a"} 60`, `list_error{kind="blocklist",list="a"} 1`,
		`cache_entries 5`, `blocking_paused 1`, `last_reload_successful 0`, `query_log_dropped_lines_total 7`,
		`rate_limited_queries_total 8`, `redis_up 1`,
		`network_state{state="portal"} 1`, `network_state{state="online"} 0`, `network_links{kind="vpn"} 1`, `network_links{kind="other"} 2`,
		`network_problems 1`, `network_nat64 0`, `portal_open 1`,
	} {
		if !strings.Contains(text, "\ndnsrelay_"+want+"\n") {
			t.Errorf("no %s", want)
		}
	}
	if lists := strings.Count(text, "\ndnsrelay_list_rules{"); lists != 6 || !strings.Contains(text, "\ngo_goroutines ") {
		t.Errorf("%d lists in:\n%s", lists, text)
	}
}

func TestOtherOutcomesGetASeriesOnceThereAreAny(t *testing.T) {
	if text := scrapeBusyRelay(); strings.Contains(text, `outcome="other"`) {
		t.Error(text)
	}
	text := scrapeBusyRelay(resolver.Event{Outcome: monitor.OtherOutcome}, resolver.Event{Outcome: 255})
	if !strings.Contains(text, `queries_total{outcome="other",rcode="NOERROR"} 2`) {
		t.Error(text)
	}
}

func TestNoNameOrClientIsShown(t *testing.T) {
	if text := scrapeBusyRelay(); strings.Contains(text, "secret") || strings.Contains(text, "192.0.2.77") {
		t.Error(text)
	}
}

func TestPromtoolAcceptsOddNames(t *testing.T) {
	cmd := exec.CommandContext(t.Context(), dnstest.Program(t, "promtool"), "check", "metrics")
	cmd.Stdin = strings.NewReader(scrapeBusyRelay())
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Errorf("%v: %s", err, out)
	}
}
