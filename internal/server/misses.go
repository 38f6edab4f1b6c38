package server

import (
	"context"
	"sync"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/netx/udpio"
	"github.com/dnsrelay/dnsrelay/resolver"
	"github.com/dnsrelay/dnsrelay/wire"
)

// sweepInterval is how often idle workers are ended.
const sweepInterval = 5 * time.Second

// A replySender sends the reply to a miss back to the client. It must not keep reply,
// whose buffer is reused. Only UDP needs peer.
type replySender interface {
	sendReply(reply []byte, peer udpio.Peer)
}

// A job is a query that needs an upstream, and where its reply goes. The zero job tells a
// worker to exit.
type job struct {
	miss *resolver.Miss
	to   replySender
	peer udpio.Peer
}

// A missPool runs each miss on a worker goroutine, so that a listener never waits for an
// upstream. Idle workers are reused, which saves growing a stack and allocating a buffer.
// If none is idle, a new one starts: the pool needs no limit, because the resolver already
// limits the misses in progress.
type missPool struct {
	idle    chan job // unbuffered: a send succeeds only if a worker waits
	workers sync.WaitGroup

	mu      sync.Mutex
	count   int         // workers, busy or idle
	sweeper *time.Timer // nil while there are no workers
}

func newMissPool() *missPool { return &missPool{idle: make(chan job)} }

// start hands j to an idle worker, or else to a new one. It never blocks.
func (p *missPool) start(j job) {
	if p.offer(j) {
		return
	}
	p.mu.Lock()
	p.count++
	if p.sweeper == nil {
		p.sweeper = time.AfterFunc(sweepInterval, p.sweep)
	}
	p.mu.Unlock()
	p.workers.Go(func() { p.work(j) })
}

// offer reports whether an idle worker took j.
func (p *missPool) offer(j job) bool {
	select {
	case p.idle <- j:
		return true
	default:
		return false
	}
}

func (p *missPool) work(j job) {
	buf := make([]byte, 0, wire.UDPSize)
	for ; j.miss != nil; j = <-p.idle {
		j.to.sendReply(j.miss.Finish(context.Background(), buf), j.peer)
	}
}

// sweep ends the idle workers. One timer for the pool is cheaper than one per worker.
func (p *missPool) sweep() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for p.count > 0 && p.offer(job{}) {
		p.count--
	}
	if p.count > 0 {
		p.sweeper.Reset(sweepInterval)
	} else {
		p.sweeper = nil
	}
}

// close waits for the misses in progress. start must not be called after it.
func (p *missPool) close() {
	p.mu.Lock()
	p.count = 0 // so that a sweep that has already fired does not send on the closed channel
	if p.sweeper != nil {
		p.sweeper.Stop()
	}
	close(p.idle)
	p.mu.Unlock()
	p.workers.Wait()
}
