// Package rediscache keeps answers in Redis, for all the replicas of a relay.
//
// A query never uses a connection itself. It queues its key for a goroutine that pipelines
// the reads, and waits with its own timer, so neither Redis nor go-redis can delay it for
// longer than readTimeout. A late or failed read acts as a circuit breaker: Redis is
// marked down ("set aside" in the log), and queries skip it until a new connection proves
// healthy.
package rediscache

import (
	"context"
	"crypto/x509"
	"fmt"
	"log/slog"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dnsrelay/dnsrelay/cache"
	"github.com/dnsrelay/dnsrelay/wire"
)

const (
	// readTimeout is how long a miss waits for Redis. A miss may be delayed by 50 ms at
	// most, and the rest is a margin for a timer that fires late.
	readTimeout = 45 * time.Millisecond

	queueLength    = 4096
	maxQueuedBytes = 4 << 20
)

// Network is how servers are found and trusted.
type Network struct {
	Hosts func(wire.Name) []netip.Addr // asked before the system's resolver; may be nil
	Roots []*x509.Certificate          // trusted besides the system's
}

// A Cache is a shared cache for a resolver. It is safe for concurrent use.
type Cache struct {
	addr        *Address
	log         *slog.Logger
	network     func() Network
	readTimeout time.Duration

	reads       chan read
	writes      chan write
	queuedBytes atomic.Int64
	sending     sync.Mutex // held while writes are on their way

	reached  atomic.Bool   // Redis has been connected at least once
	down     atomic.Bool   // the circuit breaker is open
	failed   chan error    // why Redis was marked down
	bypassed atomic.Int32  // flushes and host look-ups in progress, during which nothing is read
	epoch    atomic.Uint64 // advanced by a flush or a failure; reads and writes of an earlier epoch are discarded

	open    context.Context
	close   context.CancelFunc
	running sync.WaitGroup
}

type read struct {
	key   string
	found chan entry
}

type write struct {
	key     string
	value   []byte
	expires time.Time
	epoch   uint64
}

// New returns a cache that connects once it is started.
func New(addr *Address, log *slog.Logger) *Cache {
	c := &Cache{
		addr: addr, log: log.With("redis", addr.String()), readTimeout: readTimeout,
		reads: make(chan read, queueLength), writes: make(chan write, queueLength), failed: make(chan error, 1),
	}
	c.open, c.close = context.WithCancel(context.Background())
	return c
}

// Start connects in the background. network is called for each new attempt.
func (c *Cache) Start(network func() Network) {
	c.network = network
	c.running.Go(c.reconnectLoop)
}

// Close frees the connections. Writes that still wait are lost.
func (c *Cache) Close() {
	c.close()
	c.running.Wait()
}

// InUse reports whether Redis has been reached, and is not marked down.
func (c *Cache) InUse() bool { return c.reached.Load() && !c.down.Load() }

// Get returns the reply under key and its age. If Redis is late, it is marked down.
func (c *Cache) Get(ctx context.Context, key cache.Key) (reply []byte, age time.Duration, ok bool) {
	epoch := c.epoch.Load()
	if c.down.Load() || c.bypassed.Load() > 0 {
		return nil, 0, false
	}
	wait := c.readTimeout
	if deadline, ok := ctx.Deadline(); ok {
		wait = min(wait, time.Until(deadline)/2) // leave the other half for the upstream
	}
	r := read{encodeKey(key), make(chan entry, 1)}
	select {
	case c.reads <- r:
	default:
		return nil, 0, false
	}
	select {
	case e := <-r.found:
		if e.reply != nil && epoch == c.epoch.Load() {
			return e.reply, e.age, true
		}
	case <-time.After(wait):
		c.markDown(errSlow(wait))
	case <-ctx.Done():
	}
	return nil, 0, false
}

func errSlow(limit time.Duration) error {
	return fmt.Errorf("it takes over %v to answer", limit.Round(time.Millisecond))
}

// Put queues reply to be stored for ttl, or the removal of key if reply is nil. Either is
// dropped if the queue is full.
func (c *Cache) Put(key cache.Key, reply []byte, ttl time.Duration) {
	if c.down.Load() {
		return
	}
	w := write{key: encodeKey(key), expires: time.Now().Add(ttl.Truncate(time.Second)), epoch: c.epoch.Load()}
	if reply != nil {
		w.value = encodeValue(reply, ttl)
	}
	if c.queuedBytes.Add(w.size()) <= maxQueuedBytes {
		select {
		case c.writes <- w:
			return
		default:
		}
	}
	c.queuedBytes.Add(-w.size())
}

func (w write) size() int64 { return int64(len(w.key) + len(w.value)) }

func (c *Cache) markDown(why error) {
	if c.down.CompareAndSwap(false, true) {
		select {
		case c.failed <- why:
		default:
		}
	}
}

// bypass makes misses skip Redis until end is called.
func (c *Cache) bypass() (end func()) {
	c.bypassed.Add(1)
	return func() { c.bypassed.Add(-1) }
}
