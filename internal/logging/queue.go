package logging

import (
	"bytes"
	"io"
	"sync"
	"time"
)

// maxQueued is the most bytes that wait for the destination.
const maxQueued = 1 << 20

// A queue is a writer that never waits. One goroutine passes its entries on;
// those that find no room are dropped whole, and counted.
type queue struct {
	out    io.Writer
	notice func(w io.Writer, lines int) // writes the entry that tells of drops
	done   chan struct{}

	mu      sync.Mutex
	changed sync.Cond
	pending []byte
	dropped int
	closed  bool
}

func newQueue(out io.Writer, notice func(io.Writer, int)) *queue {
	q := &queue{out: out, notice: notice, done: make(chan struct{})}
	q.changed.L = &q.mu
	go q.drain()
	return q
}

// Write queues one entry, which ends in a newline.
func (q *queue) Write(entry []byte) (int, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.pending)+len(entry) > maxQueued {
		q.dropped += countLines(entry)
	} else {
		q.pending = append(q.pending, entry...)
	}
	q.changed.Signal()
	return len(entry), nil
}

func (q *queue) drain() {
	defer close(q.done)
	var batch []byte
	lost := 0 // lines that no notice has told of yet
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
			lost += countLines(batch[n:])
		} else if lost > 0 {
			q.notice(q.out, lost)
			lost = 0
		}
	}
}

// close reports whether all that was queued went out within timeout.
func (q *queue) close(timeout time.Duration) bool {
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

func countLines(text []byte) int { return bytes.Count(text, []byte{'\n'}) }
