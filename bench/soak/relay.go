package main

import (
	"context"
	"fmt"
	"net/netip"
	"sync"
	"sync/atomic"

	"github.com/dnsrelay/dnsrelay/bench/internal/relayproc"
	"github.com/dnsrelay/dnsrelay/internal/admin/api"
)

// A relay is what stays the same from one start to the next.
type relay struct {
	name       string
	addrs      map[string]netip.AddrPort // by the listeners' schemes
	admin      netip.AddrPort
	stateDir   string
	starts     int
	ruleStages [editedNames]atomic.Int64 // of each edited name
}

func (s *soak) newRelay(name string) *relay {
	r := &relay{name: name, addrs: map[string]netip.AddrPort{}, admin: s.nextAddr(), stateDir: s.path(name)}
	for _, l := range listeners {
		r.addrs[l.scheme] = s.nextAddr()
	}
	return r
}

// A life is one process of a relay.
type life struct {
	*relay
	*relayproc.Process
	number  int
	alive   context.Context
	learned atomic.Bool // it has an answer to save

	mu      sync.Mutex
	network int // the last that it is known to have been on
}

func (s *soak) start(ctx context.Context, r *relay, args ...string) (*life, error) {
	args = append(args, "--config", s.path(configFile), "--state-dir", r.stateDir, "--admin", r.admin.String())
	for scheme, addr := range r.addrs {
		args = append(args, "--listen", scheme+addr.String())
	}
	s.listInFlux.Lock()
	network := int(s.network.Load())
	process, err := relayproc.Start(ctx, s.binary, waitTimeout, args...)
	s.listInFlux.Unlock()
	if err != nil {
		return nil, fmt.Errorf("the %s relay: %w", r.name, err)
	}
	alive, died := context.WithCancel(context.Background())
	go func() {
		<-process.Exited()
		died()
	}()
	go s.ledger.watchStarvation(alive, process.Pid(), r.name)
	r.starts++
	l := &life{relay: r, Process: process, number: r.starts, alive: alive, network: network}
	// Later starts have a saved copy, which must be in force from the first query.
	if l.number == 1 && !awaitRemoteList(ctx, l, func(list api.List) bool { return list.Loaded != nil }) {
		l.close()
		return nil, fmt.Errorf("the %s relay did not download its list:\n%s", r.name, l.logTail())
	}
	return l, nil
}

// stop ends the relay in good order.
func (l *life) stop() error {
	l.Terminate()
	if state := l.Wait(waitTimeout); state == nil {
		return fmt.Errorf("the %s relay outlasted SIGTERM by %v:\n%s", l.name, waitTimeout, l.logTail())
	} else if !state.Success() {
		return fmt.Errorf("the %s relay ended with %s:\n%s", l.name, state, l.logTail())
	}
	return nil
}

func (l *life) close() { _ = l.Stop() } // which complains only that it has ended already

func (l *life) logTail() string {
	const size = 8 << 10
	text := l.Log()
	return text[max(len(text)-size, 0):]
}
