// Package metrics serves the relay's figures to Prometheus.
package metrics

import (
	"net/http"

	"github.com/dnsrelay/dnsrelay/internal/api"
	"github.com/dnsrelay/dnsrelay/internal/monitor"
)

func Handler(*monitor.Monitor, func() api.Status, func() uint64) http.Handler {
	return http.NotFoundHandler()
}
