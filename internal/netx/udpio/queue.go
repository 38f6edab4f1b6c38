package udpio

import (
	"runtime"
	"sync"
)

// A Queue combines the datagrams of many goroutines into few system calls. The sender that
// finds it empty starts a batch, yields the processor once so that other runnable
// goroutines can add their datagrams, and then writes the batch. So a Queue needs no
// goroutine or timer of its own, and holds no buffer while it is empty.
type Queue struct {
	conn    *Conn
	onError func(error)

	mu   sync.Mutex
	open *queuedBatch // the batch that takes new datagrams
}

// A queuedBatch holds the datagrams that wait in a Queue, with a copy of their data.
type queuedBatch struct {
	msgs   []Message
	data   []byte
	writer Writer
}

var queuedBatchPool = sync.Pool{New: func() any { return new(queuedBatch) }}

// NewQueue returns a queue that writes to c. If onError is set, it gets the
// first error of each batch, inside one of the calls to Send.
func NewQueue(c *Conn, onError func(error)) *Queue {
	return &Queue{conn: c, onError: onError}
}

// Send copies data and sends it to peer. It may return before the datagram is written, if
// another call is to write the batch. Once every call has returned, the queue is empty.
func (q *Queue) Send(data []byte, peer Peer) {
	q.mu.Lock()
	b, isFirst := q.open, q.open == nil
	if isFirst {
		b = queuedBatchPool.Get().(*queuedBatch)
		q.open = b
	}
	// If data has to grow, earlier messages keep the old array.
	b.data = append(b.data, data...)
	b.msgs = append(b.msgs, Message{Data: b.data[len(b.data)-len(data):], Peer: peer})
	if len(b.msgs) == BatchSize {
		q.open = nil
	}
	q.mu.Unlock()
	if isFirst {
		q.flush(b)
	}
}

func (q *Queue) flush(b *queuedBatch) {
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
	queuedBatchPool.Put(b)
	if err != nil && q.onError != nil {
		q.onError(err)
	}
}
