package transport

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dnsrelay/dnsrelay/wire"
)

const (
	healthProbeTimeout = 3 * time.Second
	// recoveryInterval is the least time between probes of a failing upstream.
	recoveryInterval = 500 * time.Millisecond
)

// The states of an upstream.
const (
	stateHealthy int32 = iota
	stateDoubted       // a query failed, and a probe is finding out whether all do
	stateFailing
)

// health knows whether an upstream replies. A failed query proves little, as
// its name may be slow, so it only starts a probe, and the probe decides.
// Only queries start probes: an idle upstream costs nothing.
type health struct {
	name     string
	protocol Transport
	logger   *slog.Logger
	open     context.Context
	cancel   context.CancelFunc
	probes   sync.WaitGroup

	replies atomic.Uint64
	state   atomic.Int32 // written with mu held

	mu           sync.Mutex
	lastProbe    time.Time
	failingSince time.Time
}

func newHealth(name string, protocol Transport, logger *slog.Logger) *health {
	h := &health{name: name, protocol: protocol, logger: cmp.Or(logger, slog.New(slog.DiscardHandler))}
	h.open, h.cancel = context.WithCancel(context.Background())
	return h
}

func (h *health) isHealthy() bool { return h.state.Load() == stateHealthy }

// begin returns the mark that failed needs to tell whether anything has replied since.
func (h *health) begin() (mark uint64) { return h.replies.Load() }

func (h *health) replied() {
	h.replies.Add(1)
	if h.isHealthy() {
		return
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.state.Swap(stateHealthy) == stateFailing {
		h.logger.Info("upstream works again", "upstream", h.name, "after", time.Since(h.failingSince).Round(time.Second))
	}
}

func (h *health) failed(mark uint64, err error) {
	if isReply(err) {
		h.replied()
		return
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if !h.state.CompareAndSwap(stateHealthy, stateDoubted) {
		return
	}
	// Read after the swap, so that a reply at this moment is seen here or sees the doubt.
	if h.replies.Load() != mark {
		h.state.Store(stateHealthy)
		return
	}
	// Every resolver has the root's name servers at hand.
	const typeNS = 2
	h.startProbe(wire.Question{Name: wire.Name{0}, Type: typeNS}.AppendQuery(nil), mark)
}

// passedOver is told of a query that goes elsewhere first. Now and then it
// sends a copy, to learn when the upstream is back.
func (h *health) passedOver(query []byte) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.state.Load() == stateFailing && time.Since(h.lastProbe) >= recoveryInterval && isSendable(query) {
		h.startProbe(slices.Clone(query), h.begin())
	}
}

// startProbe is called with mu held.
func (h *health) startProbe(query []byte, mark uint64) {
	if h.open.Err() != nil {
		return
	}
	h.lastProbe = time.Now()
	h.probes.Go(func() {
		ctx, cancel := context.WithTimeout(h.open, healthProbeTimeout)
		defer cancel()
		if _, err := h.protocol.Exchange(ctx, query); isReply(err) {
			h.replied()
		} else {
			h.probeFailed(mark, err)
		}
	})
}

func (h *health) probeFailed(mark uint64, err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.open.Err() == nil && h.replies.Load() == mark && h.state.CompareAndSwap(stateDoubted, stateFailing) {
		h.failingSince = time.Now()
		h.logger.Warn("upstream is failing", "upstream", h.name, "error", describeFailure(err))
	}
}

func (h *health) close() {
	h.mu.Lock()
	h.cancel()
	h.mu.Unlock()
	h.probes.Wait()
}

// isReply reports whether an exchange that ended with err heard from the server.
func isReply(err error) bool {
	_, isCode := errors.AsType[bareError](err)
	return err == nil || isCode
}
