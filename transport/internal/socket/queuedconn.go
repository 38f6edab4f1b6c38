package socket

import (
	"errors"
	"net"
	"runtime"
	"sync"
)

const (
	maxQueuedBytes = 4 << 20
	// maxKeptQueue is the largest buffer that outlasts the burst that grew it.
	maxKeptQueue = 64 << 10
)

var errNotReading = errors.New("the server has stopped reading")

// A queuedConn is a stream whose Write never blocks, so that a peer that stops
// reading holds up no query, and whose concurrent writes share a system call.
// Close discards what is still queued.
type queuedConn struct {
	net.Conn

	mu    sync.Mutex
	ready sync.Cond // queue or err is set
	queue []byte
	err   error
}

// QueueWrites returns stream with a Write that never blocks.
func QueueWrites(stream net.Conn) net.Conn { return newQueuedConn(withRawCalls(stream)) }

func newQueuedConn(stream net.Conn) *queuedConn {
	c := &queuedConn{Conn: stream}
	c.ready.L = &c.mu
	go c.writeLoop()
	return c
}

func (c *queuedConn) Write(b []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.err == nil && len(c.queue)+len(b) > maxQueuedBytes {
		c.err = errNotReading
	}
	if c.err != nil {
		return 0, c.err
	}
	c.queue = append(c.queue, b...)
	c.ready.Signal()
	return len(b), nil
}

func (c *queuedConn) writeLoop() {
	var batch []byte
	var broken bool
	for c.awaitQueue() {
		runtime.Gosched() // lets the writers that are ready to run join the batch
		c.mu.Lock()
		batch, c.queue = c.queue, batch[:0]
		c.mu.Unlock()
		if !broken {
			// A broken stream is left for the reader to report, once it has
			// taken the replies that came before the break.
			_, err := c.Conn.Write(batch)
			broken = err != nil
		}
		if cap(batch) > maxKeptQueue {
			batch = nil
		}
	}
}

func (c *queuedConn) awaitQueue() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	for len(c.queue) == 0 && c.err == nil {
		c.ready.Wait()
	}
	return c.err == nil
}

func (c *queuedConn) Close() error {
	c.mu.Lock()
	c.err = net.ErrClosed
	c.ready.Signal()
	c.mu.Unlock()
	return c.Conn.Close()
}
