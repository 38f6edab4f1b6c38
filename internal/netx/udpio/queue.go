package udpio

import (
	"runtime"
	"sync"
)

// A Queue sends the datagrams of many goroutines in few system calls. It has
// no goroutine or timer, and no buffer while it is empty: the sender that
// starts a batch yields once, so that all who can run now add theirs, and
// then writes it.
type Queue struct {
	conn    *Conn
	onError func(error)

	mu   sync.Mutex
	open *gathered // the batch that takes new datagrams
}

// gathered is a batch with its own copy of the data.
type gathered struct {
	msgs   []Message
	data   []byte
	writer Writer
}

var gatheredPool = sync.Pool{New: func() any { return new(gathered) }}

// NewQueue returns a queue that writes to c. If onError is set, it gets the
// first error of each batch, inside one of the calls to Send.
func NewQueue(c *Conn, onError func(error)) *Queue {
	return &Queue{conn: c, onError: onError}
}

// Send copies data and has it sent to peer. It may return before that, but
// once every call has returned, nothing is left in the queue.
func (q *Queue) Send(data []byte, peer Peer) {
	q.mu.Lock()
	b, starts := q.open, q.open == nil
	if starts {
		b = gatheredPool.Get().(*gathered)
		q.open = b
	}
	// If data has to grow, earlier messages keep the old array.
	b.data = append(b.data, data...)
	b.msgs = append(b.msgs, Message{Data: b.data[len(b.data)-len(data):], Peer: peer})
	if len(b.msgs) == BatchSize {
		q.open = nil
	}
	q.mu.Unlock()
	if starts {
		q.flush(b)
	}
}

func (q *Queue) flush(b *gathered) {
	if q.conn.batched {
		runtime.Gosched()
	}
	q.mu.Lock()
	if q.open == b {
		q.open = nil
	}
	q.mu.Unlock()

	err := b.writer.Write(q.conn, b.msgs)
	b.msgs, b.data = b.msgs[:0], b.data[:0]
	gatheredPool.Put(b)
	if err != nil && q.onError != nil {
		q.onError(err)
	}
}
