package rediscache

import (
	"context"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"
)

const (
	// The delay between attempts doubles from minBackoff to maxBackoff, and starts over
	// after an attempt that lasted resetBackoffAfter.
	minBackoff        = 250 * time.Millisecond
	maxBackoff        = 4 * time.Second
	resetBackoffAfter = 30 * time.Second

	attemptTimeout = 10 * time.Second
)

// reconnectLoop connects to Redis, and again after each failure, until the cache is
// closed. Each attempt makes a new client, and so finds a new address, master or set of
// nodes.
func (c *Cache) reconnectLoop() {
	warned := false
	for backoff := minBackoff; ; backoff = min(2*backoff, maxBackoff) {
		began := time.Now()
		used, err := c.attempt()
		c.down.Store(true)
		c.epoch.Add(1) // discard the queued writes: another replica may flush their names before we are back
		if c.open.Err() != nil {
			return
		}
		if used || !warned {
			c.log.Warn("the shared cache is set aside until it recovers", "error", c.addr.explain(err))
			warned = true
		}
		if time.Since(began) > resetBackoffAfter {
			backoff = minBackoff
		}
		select {
		case <-time.After(backoff):
		case <-c.open.Done():
			return
		}
	}
}

// attempt connects, and serves the queues until something fails.
func (c *Cache) attempt() (used bool, err error) {
	var workers sync.WaitGroup
	defer workers.Wait()
	ctx, disconnect := context.WithCancel(c.open)
	defer disconnect()

	giveUp := time.AfterFunc(attemptTimeout, disconnect)
	client, err := c.connect(ctx)
	if err == nil {
		err = c.probe(ctx, client)
	}
	if !giveUp.Stop() {
		return false, context.DeadlineExceeded
	}
	if err != nil {
		return false, err
	}

	select {
	case <-c.failed: //nolint:errcheck // it is of an earlier attempt
	default:
	}
	c.down.Store(false)
	c.reached.Store(true)
	c.log.Info("the shared cache is in use")
	workers.Go(func() { c.serveReads(ctx, client) })
	workers.Go(func() { c.serveWrites(ctx, client) })
	select {
	case err := <-c.failed:
		return true, err
	case <-ctx.Done():
		return true, ctx.Err()
	}
}

// probe checks that Redis can be read, and that each master answers within half of
// readTimeout. A read may need two round trips, as it waits for the batch before it.
func (c *Cache) probe(ctx context.Context, client redis.UniversalClient) error {
	if _, err := fetch(ctx, client, []read{{key: "dnsrelay:probe"}}); err != nil {
		return err
	}
	return eachMaster(ctx, client, func(ctx context.Context, master *redis.Client) error {
		const tries = 3 // the first may have to connect
		for range tries {
			began := time.Now()
			if err := master.Ping(ctx).Err(); err != nil || time.Since(began) < c.readTimeout/2 {
				return err
			}
		}
		return errSlow(c.readTimeout / 2)
	})
}
