package logfile

import (
	"bytes"
	"io"
	"sync"
	"sync/atomic"
	"time"
)

// A Queue is a writer that never blocks. A goroutine copies its entries to the
// destination. An entry that does not fit in the queue is dropped whole, and counted.
type Queue struct {
	out    io.Writer
	limit  int
	onDrop func(w io.Writer, lines int)
	done   chan struct{}
	total  atomic.Uint64 // of dropped lines

	mu      sync.Mutex
	changed sync.Cond
	pending []byte
	dropped int
	closed  bool
}

// NewQueue returns a queue in which up to limit bytes wait for out. If onDrop is not nil,
// it is called with the number of dropped lines once out takes writes again.
func NewQueue(out io.Writer, limit int, onDrop func(out io.Writer, lines int)) *Queue {
	q := &Queue{out: out, limit: limit, onDrop: onDrop, done: make(chan struct{})}
	q.changed.L = &q.mu
	go q.drain()
	return q
}

// Write is Offer for those that need an [io.Writer]. It never fails.
func (q *Queue) Write(entry []byte) (int, error) {
	q.Offer(entry)
	return len(entry), nil
}

// Offer queues one entry, which ends in a newline, and reports whether there was room.
func (q *Queue) Offer(entry []byte) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	fits := len(q.pending)+len(entry) <= q.limit
	if fits {
		q.pending = append(q.pending, entry...)
	} else {
		q.dropped += q.drop(entry)
	}
	q.changed.Signal()
	return fits
}

// Dropped returns how many lines found no room, or could not be written.
func (q *Queue) Dropped() uint64 { return q.total.Load() }

func (q *Queue) drain() {
	defer close(q.done)
	var batch []byte
	lost := 0 // dropped lines that onDrop has not been told of yet
	for closed := false; !closed; {
		q.mu.Lock()
		for len(q.pending) == 0 && q.dropped == 0 && !q.closed {
			q.changed.Wait()
		}
		batch, q.pending = q.pending, batch[:0]
		lost, q.dropped = lost+q.dropped, 0
		closed = q.closed
		q.mu.Unlock()

		if n, err := q.out.Write(batch); err != nil {
			lost += q.drop(batch[n:])
		} else if lost > 0 && q.onDrop != nil {
			q.onDrop(q.out, lost)
			lost = 0
		}
	}
}

// Close reports whether all that was queued went out within timeout.
func (q *Queue) Close(timeout time.Duration) bool {
	q.mu.Lock()
	q.closed = true
	q.changed.Signal()
	q.mu.Unlock()
	select {
	case <-q.done:
		return true
	case <-time.After(timeout):
		return false
	}
}

func (q *Queue) drop(text []byte) (lines int) {
	lines = bytes.Count(text, []byte{'\n'})
	q.total.Add(uint64(lines))
	return lines
}
