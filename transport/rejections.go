package transport

import (
	"slices"
	"strings"
	"time"

	"github.com/dnsrelay/dnsrelay/transport/internal/exchange"
	"github.com/dnsrelay/dnsrelay/wire"
)

const (
	// suspiciousNames is how many different names in a row must get an error code
	// before a probe checks whether every name does.
	suspiciousNames = 3
	// rejectionProbeInterval keeps a flood of broken names from adding a flood of probes.
	rejectionProbeInterval = 5 * time.Second
)

// rejections tracks the error codes that an upstream has given since its last
// answer, so that one that rejects everything is logged. They never set it aside.
type rejections struct {
	names     []string
	lastProbe time.Time
	logged    bool
}

// clearRejections is called for an answer, with mu held.
func (h *health) clearRejections() {
	r := &h.rejections
	if r.logged {
		h.logger.Info("upstream works again", "upstream", h.name)
	}
	r.names, r.logged = nil, false
}

// noteRejection is called for a reply that is no answer, with mu held.
func (h *health) noteRejection(query []byte, now time.Time) {
	r := &h.rejections
	var q wire.Query
	if r.logged || !q.Parse(query) {
		return
	}
	if name := strings.ToLower(q.Question().Name.String()); len(r.names) < suspiciousNames && !slices.Contains(r.names, name) {
		r.names = append(r.names, name)
	}
	if len(r.names) < suspiciousNames || now.Sub(r.lastProbe) < rejectionProbeInterval {
		return
	}
	// The names alone prove nothing, because a group's second member may be asked
	// only for the names that are broken everywhere.
	r.lastProbe = now
	h.sendInBackground(exchange.ProbeQuery, func(_ time.Time, res result) {
		h.mu.Lock()
		defer h.mu.Unlock()
		switch {
		case res.quality == answerReply:
			r.names = nil
		case res.isReply() && len(r.names) == suspiciousNames && !r.logged:
			r.logged = true
			h.logger.Warn("upstream is failing", "upstream", h.name,
				"error", "it replies to every query with "+res.describeRejection()+"; check that it resolves names for this machine, or choose another upstream")
		}
	})
}
