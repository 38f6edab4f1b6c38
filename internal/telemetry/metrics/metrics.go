// Package metrics serves the relay's figures to Prometheus. They are read at
// each scrape, so they cost a query nothing. Labels come only from fixed sets
// and from the settings, never from what clients ask or a network says.
package metrics

import (
	"fmt"
	"net/http"
	"runtime"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/telemetry/monitor"
	"github.com/dnsrelay/dnsrelay/resolver"
	"github.com/dnsrelay/dnsrelay/wire"
)

const maxScrapes = 8 // at a time

// Sources are asked at each scrape.
type Sources struct {
	Monitor         *monitor.Monitor
	Status          func() api.Status
	RateLimited     func() uint64
	DroppedLogLines func() uint64 // nil without a query log
	RedisInUse      func() bool   // nil without Redis
}

// Handler returns the handler of /metrics.
func Handler(from Sources) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(
		collectors.NewGoCollector(),
		collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
		collector(func(s scrape) {
			s.queries(from.Monitor.Counts())
			s.status(from.Status())
			s.counter("rate_limited_queries_total", "Queries over their client's rate limit.", from.RateLimited(), nil)
			if from.RedisInUse != nil {
				s.gauge("redis_up", "1 while the shared cache is in use.", oneIf(from.RedisInUse()), nil)
			}
			var dropped uint64
			if from.DroppedLogLines != nil {
				dropped = from.DroppedLogLines()
			}
			s.counter("query_log_dropped_lines_total", "Lines that the query log could not write.", dropped, nil)
		}),
	)
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{
		ErrorHandling:       promhttp.ContinueOnError, // a /proc that cannot be read must not hide the rest
		MaxRequestsInFlight: maxScrapes,
	})
}

func (s scrape) queries(counts monitor.Counts) {
	for i, byRcode := range counts.Replies {
		outcome := resolver.Outcome(i)
		for j, n := range byRcode {
			if rcode := wire.Rcode(j); n > 0 || rcode == usualRcode[outcome] && outcome != monitor.OtherOutcome {
				s.counter("queries_total", "Queries answered.", n, labels{"outcome": monitor.OutcomeLabel(outcome), "rcode": rcodeLabel(rcode)})
			}
		}
	}

	var total uint64
	buckets := make(map[float64]uint64, len(monitor.LatencyBounds))
	for i, n := range counts.Latency {
		if total += n; i < len(monitor.LatencyBounds) {
			buckets[monitor.LatencyBounds[i].Seconds()] = total
		}
	}
	desc := describe("query_duration_seconds", "Time from the arrival of a query to its reply.", nil)
	s <- prometheus.MustNewConstHistogram(desc, total, counts.Seconds, buckets)
}

// usualRcode gives each outcome's series that is exported even at 0, since Prometheus's
// rate() misses the first increase of a new series. It is NOERROR for the other outcomes.
var usualRcode = map[resolver.Outcome]wire.Rcode{resolver.Failed: wire.ServFail, resolver.Refused: wire.Refused, resolver.Invalid: wire.FormErr}

func rcodeLabel(rcode wire.Rcode) string {
	if rcode == monitor.OtherRcode {
		return "other"
	}
	return rcode.String()
}

func (s scrape) status(status api.Status) {
	s.gauge("build_info", "Always 1; the labels tell the versions.", 1, labels{"version": labelValue(status.Version), "goversion": runtime.Version()})
	s.gauge("blocking_paused", "1 while blocking is paused.", oneIf(status.Blocking.Paused), nil)
	s.gauge("cache_entries", "Answers in the cache.", float64(status.Cache.Entries), nil)
	s.gauge("cache_bytes", "Memory that the cache takes.", float64(status.Cache.Bytes), nil)
	s.gauge("cache_max_bytes", "Memory that the cache may take.", float64(status.Cache.MaxBytes), nil)

	reload := status.LastReload
	s.gauge("last_reload_successful", "0 if the last reload kept the old settings.", oneIf(reload == nil || reload.OK), nil)
	if reload != nil {
		s.gauge("last_reload_timestamp_seconds", "When a reload was last tried.", float64(reload.Time.UnixMilli())/1000, nil)
	}
	s.gauge("last_good_settings", "1 while a service runs on the last settings that worked.", oneIf(status.LastGood != nil), nil)
	s.gauge("missing_files", "Tables and lists that a service runs without.", float64(len(status.MissingFiles())), nil)
	s.upstreams(status)
	s.lists(status)
	if status.Network.Followed() {
		s.network(*status.Network)
	}
	if status.DNSSEC != nil {
		s.dnssec(*status.DNSSEC)
	}
}

func (s scrape) dnssec(d api.DNSSEC) {
	for verdict, n := range map[resolver.Security]uint64{resolver.Secure: d.Secure, resolver.Insecure: d.Insecure, resolver.Bogus: d.Bogus} {
		s.counter("dnssec_queries_total", "Queries answered, by the verdict of validation.", n, labels{"verdict": verdict.String()})
	}
	s.gauge("dnssec_problems", "Upstreams that strip or filter, and a wrong clock, in the last ten minutes.", float64(len(d.Problems)), nil)
}

func (s scrape) network(n api.Network) {
	for _, state := range [...]string{api.Online, api.Offline, api.Portal} {
		s.gauge("network_state", "1 for the state that the network is in.", oneIf(n.State == state), labels{"state": state})
	}
	var vpns float64
	for _, link := range n.Links {
		vpns += oneIf(link.VPN)
	}
	for kind, links := range map[string]float64{"vpn": vpns, "other": float64(len(n.Links)) - vpns} {
		s.gauge("network_links", "Links that offer name servers.", links, labels{"kind": kind})
	}
	s.gauge("network_problems", "Reasons why the network's names may not work.", float64(len(n.Problems)), nil)
	s.gauge("network_nat64", "1 while a NAT64 prefix is in use.", oneIf(n.NAT64Prefix != ""), nil)
	s.gauge("portal_open", "1 while every name goes to the network's servers, in the clear.", oneIf(n.OpenUntil != nil), nil)
}

func (s scrape) upstreams(status api.Status) {
	names := distinct{}
	for _, u := range status.Upstreams {
		name := names.of(u.Name)
		for _, state := range [...]string{"unknown", "up", "aside", "down"} {
			s.gauge("upstream_state", "1 for the state that the upstream is in.", oneIf(u.State == state), labels{"upstream": name, "state": state})
		}
		upstream := labels{"upstream": name}
		s.counter("upstream_queries_total", "Queries sent to the upstream.", u.Queries, upstream)
		s.counter("upstream_failures_total", "Queries that the upstream failed.", u.Failures, upstream)
		if u.RoundTrip > 0 {
			s.gauge("upstream_round_trip_seconds", "Smoothed time that the upstream takes to reply.", u.RoundTrip/1000, upstream)
		}
	}
}

func (s scrape) lists(status api.Status) {
	names := distinct{}
	for _, l := range status.Lists {
		list := labels{"list": names.of(l.Name), "kind": l.Kind}
		s.gauge("list_rules", "Rules of the list that are in force.", float64(l.Rules), list)
		s.gauge("list_skipped_lines", "Lines of the list that were skipped.", float64(l.Skipped), list)
		s.gauge("list_error", "1 if the last attempt to load the list failed.", oneIf(l.Error != ""), list)
		if l.Loaded != nil {
			s.gauge("list_age_seconds", "Time since the list was read, or its server confirmed it.", max(status.Now.Sub(*l.Loaded).Seconds(), 0), list)
		}
	}
}

type labels = prometheus.Labels

// A collector describes nothing beforehand, as a reload changes its series.
type collector func(scrape)

func (collector) Describe(chan<- *prometheus.Desc)      {}
func (c collector) Collect(ch chan<- prometheus.Metric) { c(ch) }

// A scrape takes the samples of one request.
type scrape chan<- prometheus.Metric

func (s scrape) gauge(name, help string, value float64, l labels) {
	s <- prometheus.MustNewConstMetric(describe(name, help, l), prometheus.GaugeValue, value)
}

func (s scrape) counter(name, help string, value uint64, l labels) {
	s <- prometheus.MustNewConstMetric(describe(name, help, l), prometheus.CounterValue, float64(value))
}

func describe(name, help string, l labels) *prometheus.Desc {
	return prometheus.NewDesc("dnsrelay_"+name, help, nil, l)
}

// labelValue makes a label of s. A label must be UTF-8, which a file's name need not be.
func labelValue(s string) string { return strings.ToValidUTF8(s, "\ufffd") }

// distinct numbers repeated labels, as two series with the same ones are an error.
type distinct map[string]bool

func (taken distinct) of(name string) string {
	label := labelValue(name)
	for n := 2; taken[label]; n++ {
		label = fmt.Sprintf("%s (%d)", labelValue(name), n)
	}
	taken[label] = true
	return label
}

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}
