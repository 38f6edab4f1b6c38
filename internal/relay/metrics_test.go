package relay

import (
	"io"
	"net/http"
	"net/netip"
	"strings"
	"testing"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/internal/logging"
	"github.com/dnsrelay/dnsrelay/internal/state/rediscache/redistest"
)

func startForMetrics(t *testing.T, flags ...string) (r *Relay, scrape func() string) {
	t.Helper()
	cfg := load(t, append(flags, "--upstream=127.0.0.1:1", "--admin=127.0.0.1:0")...)
	log, err := logging.New(io.Discard, cfg.Log)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(log.Close)
	if r, err = Start(cfg, log, Options{}); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = r.Stop() })
	return r, func() string {
		request, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, r.admin.Addr().URL()+"metrics", nil)
		response, err := http.DefaultClient.Do(request)
		if err != nil {
			t.Fatal(err)
		}
		defer response.Body.Close()
		text, _ := io.ReadAll(response.Body)
		return string(text)
	}
}

func TestQueriesOverTheRateAreCounted(t *testing.T) {
	r, scrape := startForMetrics(t, "--rate-limit=1")
	withinRate := r.baseOptions(r.current().Config).WithinRate
	for withinRate(netip.MustParseAddr("192.0.2.1")) {
		// until one is over
	}
	if text := scrape(); !strings.Contains(text, "\ndnsrelay_rate_limited_queries_total 1\n") || strings.Contains(text, "redis") {
		t.Error(text)
	}
}

func TestRedisStateIsAMetric(t *testing.T) {
	_, scrape := startForMetrics(t, "--redis=unix:///no/such/socket")
	if text := scrape(); !strings.Contains(text, "\ndnsrelay_redis_up 0\n") {
		t.Error(text)
	}
	_, scrape = startForMetrics(t, "--redis=redis://"+redistest.Start(t).Addr)
	dnstest.Eventually(t, "Redis is in use", func() bool { return strings.Contains(scrape(), "\ndnsrelay_redis_up 1\n") })
}
