package server

import (
	"context"
	"sync"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/netx/udpio"
	"github.com/dnsrelay/dnsrelay/resolver"
	"github.com/dnsrelay/dnsrelay/wire"
)

// sweepInterval is the longest that a goroutine waits for another miss.
const sweepInterval = 5 * time.Second

// A destination takes the reply to a miss, and does not keep it.
type destination interface {
	deliver(reply []byte, peer udpio.Peer)
}

// A job is a miss and where its reply goes. The zero job ends a worker.
type job struct {
	miss *resolver.Miss
	to   destination
	peer udpio.Peer
}

// A missPool finishes each miss on a goroutine of its own. Goroutines are
// reused, with their grown stacks and their buffers. No miss waits for one:
// the resolver's limit on misses is what bounds them.
type missPool struct {
	idle    chan job // unbuffered: a send succeeds only if a worker waits
	workers sync.WaitGroup

	mu      sync.Mutex
	count   int
	sweeper *time.Timer // nil while there are no workers
}

func newMissPool() *missPool { return &missPool{idle: make(chan job)} }

func (p *missPool) start(j job) {
	if !p.offer(j) {
		p.spawn(j)
	}
}

func (p *missPool) offer(j job) bool {
	select {
	case p.idle <- j:
		return true
	default:
		return false
	}
}

func (p *missPool) spawn(j job) {
	p.mu.Lock()
	p.count++
	if p.sweeper == nil {
		p.sweeper = time.AfterFunc(sweepInterval, p.sweep)
	}
	p.mu.Unlock()
	p.workers.Go(func() { p.work(j) })
}

func (p *missPool) work(j job) {
	buf := make([]byte, 0, wire.UDPSize)
	for ; j.miss != nil; j = <-p.idle {
		j.to.deliver(j.miss.Finish(context.Background(), buf), j.peer)
	}
}

// sweep ends the workers that are waiting, which is cheaper than a timer for each.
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

// close waits for the misses in flight. None may be started any more.
func (p *missPool) close() {
	p.mu.Lock()
	p.count = 0 // keeps a late sweep off the closed channel
	if p.sweeper != nil {
		p.sweeper.Stop()
	}
	close(p.idle)
	p.mu.Unlock()
	p.workers.Wait()
}
