package querylog

import (
	"log/slog"
	"sync"
	"time"
)

// recoveryDelay is how long writes must go without a dropped line before recovery is
// reported. Without it, a disk that barely keeps up would flood the relay's log.
const recoveryDelay = 2 * time.Second

// health tells the relay's log when lines begin and cease to be dropped.
type health struct {
	log     *slog.Logger
	dropped func() uint64

	mu       sync.Mutex
	dropping bool
	recovery *time.Timer // runs from the first good write after a drop
	closed   bool
}

func (h *health) failed(err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.stopRecovery()
	if !h.dropping && !h.closed {
		h.dropping = true
		h.log.Warn("the query log is dropping lines", "error", err)
	}
}

func (h *health) wrote() {
	h.mu.Lock()
	defer h.mu.Unlock()
	if !h.dropping || h.recovery != nil || h.closed {
		return
	}
	var timer *time.Timer
	timer = time.AfterFunc(recoveryDelay, func() {
		h.mu.Lock()
		defer h.mu.Unlock()
		if h.recovery == timer {
			h.dropping, h.recovery = false, nil
			h.log.Info("the query log is being written again", "dropped", h.dropped())
		}
	})
	h.recovery = timer
}

func (h *health) close(flushed bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.stopRecovery()
	h.closed = true
	if h.dropping || !flushed {
		h.log.Warn("the query log is incomplete", "dropped", h.dropped(), "stuck", !flushed)
	}
}

func (h *health) stopRecovery() {
	if h.recovery != nil {
		h.recovery.Stop()
		h.recovery = nil
	}
}
