package metrics

import (
	"fmt"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
)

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
