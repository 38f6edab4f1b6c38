package server

import (
	"bufio"
	"net"
	"runtime"
	"sync"
)

// An http2Conn stands between net/http's HTTP/2 server and TLS, and decides how frames are
// packed. Replies that are ready together share a system call, but not a TLS record:
// dnsperf takes one reply from a record, and loses the others.
type http2Conn struct {
	net.Conn // TLS over socket, but without ConnectionState, or net/http would expect HTTP/1.1
	socket   *httpConn
	frames   frameScanner
}

func (c *http2Conn) Write(p []byte) (int, error) {
	// net/http writes as soon as it has a frame, and gathers others only while a write is
	// under way. Letting the handlers run first makes its next write a full one.
	runtime.Gosched()

	c.socket.cork()
	var err error
	for rest := p; len(rest) > 0 && err == nil; {
		n := c.frames.throughReply(rest)
		_, err = c.Conn.Write(rest[:n])
		rest = rest[n:]
	}
	if flushErr := c.socket.uncork(); err == nil {
		err = flushErr
	}
	if err != nil {
		return 0, err
	}
	return len(p), nil
}

// The parts of a frame's header (RFC 9113, sections 4.1 and 6.1).
const (
	frameHeaderSize = 9
	frameData       = 0
	flagEndStream   = 1
)

// A frameScanner follows the frames of a stream of bytes, which may be cut anywhere.
type frameScanner struct {
	header [frameHeaderSize]byte
	seen   int // bytes of the current frame, with its header
}

// throughReply consumes p up to the end of the first response body, or else all of it,
// and returns how many bytes that is.
func (f *frameScanner) throughReply(p []byte) int {
	for n := 0; n < len(p); {
		if f.seen < frameHeaderSize {
			copied := copy(f.header[f.seen:], p[n:])
			f.seen, n = f.seen+copied, n+copied
		}
		h := &f.header
		missing := frameHeaderSize + (int(h[0])<<16 | int(h[1])<<8 | int(h[2])) - f.seen
		if missing > len(p)-n {
			f.seen += len(p) - n
			break
		}
		f.seen, n = 0, n+missing
		if h[3] == frameData && h[4]&flagEndStream != 0 {
			return n
		}
	}
	return len(p)
}

// A corkedConn holds writes back between cork and uncork, and then sends them as one.
type corkedConn struct {
	net.Conn

	mu     sync.Mutex    // TLS also writes when it reads or closes
	held   *bufio.Writer // nil until the first cork
	corked bool
}

func (c *corkedConn) cork() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.held == nil {
		c.held = bufio.NewWriter(c.Conn)
	}
	c.corked = true
}

func (c *corkedConn) uncork() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.corked = false
	return c.held.Flush()
}

func (c *corkedConn) Write(p []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.corked {
		return c.held.Write(p)
	}
	return c.Conn.Write(p)
}
