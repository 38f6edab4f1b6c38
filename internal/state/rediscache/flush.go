package rediscache

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/dnsrelay/dnsrelay/wire"
)

const (
	// flushTimeout is shorter than the admin client's timeout, so that it gets our error.
	flushTimeout = 8 * time.Second
	scanStep     = 1000
)

// Flush removes the answers for name and all under it, whichever relay wrote them, and
// returns their number. It tries even if Redis is marked down.
func (c *Cache) Flush(name wire.Name) (int, error) {
	ctx, cancel := context.WithTimeout(c.open, flushTimeout)
	defer cancel()
	defer c.bypass()()
	c.discardWrites()

	var removed atomic.Int64
	client, err := c.connect(ctx)
	if err == nil {
		err = eachMaster(ctx, client, func(ctx context.Context, master *redis.Client) error {
			return removeAll(ctx, master, string(keyPrefix(name))+"*", &removed)
		})
	}
	switch {
	case err != nil && ctx.Err() != nil:
		err = errors.New("it did not finish in time; flush again")
	case err != nil:
		err = c.addr.explain(err)
	}
	return int(removed.Load()), err
}

// discardWrites waits for the writes that are being sent and invalidates the queued ones,
// so that none can put a flushed answer back.
func (c *Cache) discardWrites() {
	c.sending.Lock()
	defer c.sending.Unlock()
	c.epoch.Add(1)
}

func removeAll(ctx context.Context, master *redis.Client, pattern string, removed *atomic.Int64) error {
	for cursor := uint64(0); ; {
		keys, next, err := master.Scan(ctx, cursor, pattern, scanStep).Result()
		if err != nil {
			return err
		}
		pipe := master.Pipeline()
		counts := make([]*redis.IntCmd, len(keys))
		for i, key := range keys {
			counts[i] = pipe.Unlink(ctx, key) // one key each, since a cluster refuses a command that spans hash slots
		}
		_, err = pipe.Exec(ctx)
		for _, count := range counts {
			removed.Add(count.Val())
		}
		if cursor = next; err != nil || cursor == 0 {
			return err
		}
	}
}
