package rediscache

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"time"

	"github.com/redis/go-redis/v9"
)

const maxBatch = 256

// batches yields all that waits in queue, whenever something does.
func batches[T any](ctx context.Context, queue <-chan T) iter.Seq[[]T] {
	return func(yield func([]T) bool) {
		for {
			select {
			case <-ctx.Done():
				return
			case first := <-queue:
				batch := []T{first}
				for len(batch) < maxBatch && len(queue) > 0 {
					batch = append(batch, <-queue) // there is no other receiver
				}
				if !yield(batch) {
					return
				}
			}
		}
	}
}

func (c *Cache) serveReads(ctx context.Context, client redis.UniversalClient) {
	for batch := range batches(ctx, c.reads) {
		entries, err := fetch(ctx, client, batch)
		if err != nil {
			c.setAside(err)
		}
		for i, r := range batch {
			r.found <- entries[i]
		}
	}
}

// fetch returns an entry for each read, even with an error.
func fetch(ctx context.Context, client redis.UniversalClient, batch []read) (entries []entry, err error) {
	pipe := client.Pipeline()
	lefts, values := make([]*redis.DurationCmd, len(batch)), make([]*redis.StringCmd, len(batch))
	for i, r := range batch {
		// In this order, a value that is replaced in between seems older than it is, never younger.
		lefts[i] = pipe.PTTL(ctx, r.key)
		values[i] = pipe.GetRange(ctx, r.key, 0, maxValueSize) // one byte too many, at most
	}
	entries = make([]entry, len(batch))
	if _, err := pipe.Exec(ctx); err != nil && !isWrongType(err) {
		return entries, err
	}
	for i := range batch {
		value, readErr := values[i].Bytes()
		if !isWrongType(readErr) {
			err = cmp.Or(err, lefts[i].Err(), readErr)
			entries[i] = decodeValue(value, lefts[i].Val())
		}
	}
	return entries, err
}

// isWrongType reports whether a key holds no string, which the next write mends.
func isWrongType(err error) bool { return redis.HasErrorPrefix(err, "WRONGTYPE") }

func (c *Cache) serveWrites(ctx context.Context, client redis.UniversalClient) {
	warned := false
	for batch := range batches(ctx, c.writes) {
		err := c.store(ctx, client, batch)
		switch _, refused := errors.AsType[redis.Error](err); {
		case err != nil && !refused:
			c.setAside(err)
		case refused && !warned: // one that is full or read-only is still worth reading
			c.log.Warn("the shared cache refuses writes", "error", c.addr.explain(err))
			warned = true
		}
	}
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
