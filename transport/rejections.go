package transport

import (
	"slices"
	"strings"
	"time"

	"github.com/dnsrelay/dnsrelay/transport/internal/exchange"
	"github.com/dnsrelay/dnsrelay/wire"
)

const (
	// suspiciousNames is how many names in a row get an error code before a
	// sendInBackground finds out whether all do.
	suspiciousNames = 3
	// rejectionProbeInterval keeps a flood of broken names from adding a flood of probes.
	rejectionProbeInterval = 5 * time.Second
)

// rejections are the error codes that an upstream has given since its last
// answer. They are for the log alone, and never set it aside.
type rejections struct {
	names     []string
	lastProbe time.Time
	logged    bool
}

// accepted is told of an answer, with mu held.
func (h *health) accepted() {
	r := &h.rejections
	if r.logged {
		h.logger.Info("upstream works again", "upstream", h.name)
	}
	r.names, r.logged = nil, false
}

// rejected is told of a reply to query that is no answer, with mu held.
func (h *health) rejected(query []byte, now time.Time) {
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
	// The names alone prove nothing: a group's second member may see only the broken ones.
	r.lastProbe = now
	h.sendInBackground(exchange.ProbeQuery, func(_ time.Time, o result) {
		h.mu.Lock()
		defer h.mu.Unlock()
		switch {
		case o.quality == answerReply:
			r.names = nil
		case o.isReply() && len(r.names) == suspiciousNames && !r.logged:
			r.logged = true
			h.logger.Warn("upstream is failing", "upstream", h.name,
				"error", "it replies to every query with "+o.describeRejection()+"; check that it resolves names for this machine, or choose another upstream")
		}
	})
}
