package rediscache

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/redis/go-redis/v9"
)

const maxBatch = 256

// eachBatch calls do with all that waits in queue, whenever something does, until ctx ends.
func eachBatch[T any](ctx context.Context, queue <-chan T, do func([]T)) {
	for {
		select {
		case <-ctx.Done():
			return
		case first := <-queue:
			batch := []T{first}
			for len(batch) < maxBatch && len(queue) > 0 {
				batch = append(batch, <-queue) // cannot block: there is no other receiver
			}
			do(batch)
		}
	}
}

func (c *Cache) serveReads(ctx context.Context, client redis.UniversalClient) {
	eachBatch(ctx, c.reads, func(batch []read) {
		entries, err := fetch(ctx, client, batch)
		if err != nil {
			c.markDown(err)
		}
		for i, r := range batch {
			r.found <- entries[i]
		}
	})
}

// fetch returns an entry for each read, even with an error.
func fetch(ctx context.Context, client redis.UniversalClient, batch []read) (entries []entry, err error) {
	pipe := client.Pipeline()
	ttls, values := make([]*redis.DurationCmd, len(batch)), make([]*redis.StringCmd, len(batch))
	for i, r := range batch {
		// The TTL is read first, so that a value that is replaced in between seems older
		// than it is, never younger.
		ttls[i] = pipe.PTTL(ctx, r.key)
		values[i] = pipe.GetRange(ctx, r.key, 0, maxValueSize) // the range is inclusive, so an oversized value shows as one byte too long
	}
	entries = make([]entry, len(batch))
	if _, err := pipe.Exec(ctx); err != nil && !isWrongType(err) {
		return entries, err
	}
	for i := range batch {
		value, readErr := values[i].Bytes()
		if !isWrongType(readErr) {
			err = cmp.Or(err, ttls[i].Err(), readErr)
			entries[i] = decodeValue(value, ttls[i].Val())
		}
	}
	return entries, err
}

// isWrongType reports whether err says that a key holds something other than a string.
// That counts as a miss, and the next write replaces it.
func isWrongType(err error) bool { return redis.HasErrorPrefix(err, "WRONGTYPE") }

func (c *Cache) serveWrites(ctx context.Context, client redis.UniversalClient) {
	warned := false
	eachBatch(ctx, c.writes, func(batch []write) {
		err := c.store(ctx, client, batch)
		switch _, refused := errors.AsType[redis.Error](err); {
		case err != nil && !refused:
			c.markDown(err)
		case refused && !warned: // a full or read-only Redis can still serve reads
			c.log.Warn("the shared cache refuses writes", "error", c.addr.explain(err))
			warned = true
		}
	})
}

func (c *Cache) store(ctx context.Context, client redis.UniversalClient, batch []write) error {
	c.sending.Lock()
	defer c.sending.Unlock()
	pipe := client.Pipeline()
	for _, w := range batch {
		c.queuedBytes.Add(-w.size())
		if len(w.value) == 0 {
			pipe.Unlink(ctx, w.key)
		} else if left := time.Until(w.expires); left >= time.Millisecond && w.epoch == c.epoch.Load() {
			pipe.Set(ctx, w.key, w.value, left)
		}
	}
	_, err := pipe.Exec(ctx)
	return err
}
