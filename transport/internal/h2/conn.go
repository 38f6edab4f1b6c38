// Package h2 is the HTTP/2 client (RFC 9113) that DoH needs: requests and
// responses are small, and held whole in memory.
//
// A connection has one goroutine, which reads. A request writes its frames to a
// buffer on its caller's goroutine, and the requests that are ready to run share
// one write.
//
// conn.go has the state of a connection, request.go what it sends, reader.go
// what it does with each frame, and response.go what makes a response valid.
package h2

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"runtime"
	"sync"
	"time"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"github.com/dnsrelay/dnsrelay/transport/internal/exchange"
)

// Values that RFC 9113 fixes.
const (
	maxStreamID     = 1<<31 - 1
	maxWindow       = 1<<31 - 1
	initialWindow   = 65535
	headerTableSize = 4096
	// maxFrameSize is the size that every peer must take. No larger frame is sent
	// or accepted.
	maxFrameSize = 16384
)

const (
	// MaxHeaderBytes bounds the header of a response, both compressed and not.
	MaxHeaderBytes = 32 << 10
	// MaxBodyBytes bounds the body of a response. It is the size of the largest DNS message.
	MaxBodyBytes = 65535
	// MaxDrainTime bounds the wait for a body that is not wanted. To reset its stream
	// at once would be quicker, but servers hang up on a client that resets many.
	MaxDrainTime = 250 * time.Millisecond

	// assumedStreams is the stream limit until the server's settings arrive. Waiting
	// for them would cost a round trip, and RFC 9113 advises servers to allow this many.
	assumedStreams = 100
	// maxStreams bounds the streams where the server allows more.
	maxStreams = 512
	// receiveWindow is offered for the connection and for each stream. Data is taken
	// as it arrives and a window is refilled when half is used, so no server can
	// overrun one.
	receiveWindow = 4 << 20
	// maxKeptBuffer is the largest write buffer that outlasts the burst that grew it.
	maxKeptBuffer = 64 << 10
	// goAwayLinger is how long our GOAWAY has to leave before the socket is closed.
	goAwayLinger = 100 * time.Millisecond
)

// ErrHTTP1Required is the error once a server has asked for HTTP/1.1, which ends the
// connection's use (RFC 9113, section 7).
var ErrHTTP1Required = fmt.Errorf("%w: it requires HTTP/1.1", exchange.ErrUnprocessed)

var (
	errClosed       = errors.New("connection closed without a reply")
	errOutOfIDs     = fmt.Errorf("%w: the connection has used all its stream IDs", exchange.ErrUnprocessed)
	errLimitLowered = fmt.Errorf("%w: it has lowered its limit on streams", exchange.ErrUnprocessed)
)

// A Conn is a client's connection. Only RoundTrip and Ping block.
type Conn struct {
	socket  net.Conn
	changed func()
	spare   sync.Pool // of *stream

	mu sync.Mutex
	// The framer writes to out, and the encoder to block. Neither can fail, so
	// their errors are ignored throughout.
	framer   *http2.Framer
	out      bytes.Buffer
	flushDue bool // a request has yielded, and will then write out
	encoder  *hpack.Encoder
	block    bytes.Buffer
	length   contentLength

	streams     map[uint32]*stream
	reserved    int
	streamLimit int
	nextID      uint32

	sendWindow   int64     // of the connection
	streamWindow int64     // what a new stream may send
	blocked      []*stream // waiting for a window, oldest first

	pings    map[[8]byte]chan error
	lastPing uint64

	idleFrames int   // received since a request or a response last made progress
	refusal    error // why no stream may start, although those in progress go on
	err        error // why the connection has ended
}

// NewConn takes over socket, whose Write must not block. The connection calls
// changed when the server's settings arrive, and when it starts closing.
func NewConn(socket net.Conn, changed func()) *Conn {
	c := &Conn{
		socket: socket, changed: changed,
		streams: make(map[uint32]*stream), streamLimit: assumedStreams, nextID: 1,
		sendWindow: initialWindow, streamWindow: initialWindow,
		pings: make(map[[8]byte]chan error),
	}
	c.framer, c.encoder = http2.NewFramer(&c.out, nil), hpack.NewEncoder(&c.block)
	c.spare.New = func() any { return &stream{done: make(chan error, 1)} }
	c.out.WriteString(http2.ClientPreface)
	_ = c.framer.WriteSettings(
		http2.Setting{ID: http2.SettingEnablePush, Val: 0},
		http2.Setting{ID: http2.SettingInitialWindowSize, Val: receiveWindow},
		http2.Setting{ID: http2.SettingMaxHeaderListSize, Val: MaxHeaderBytes},
	)
	_ = c.framer.WriteWindowUpdate(0, receiveWindow-initialWindow)
	c.flush()
	go newReader(c).run()
	return c
}

// Reserve claims room for one RoundTrip, which must follow.
func (c *Conn) Reserve() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.refusal != nil || c.reserved+len(c.streams) >= c.streamLimit {
		return false
	}
	c.reserved++
	return true
}

// Closing reports whether Reserve will never succeed again.
func (c *Conn) Closing() bool { return c.Refusal() != nil }

// Refusal returns why the connection is closing, or nil if it is not.
func (c *Conn) Refusal() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.refusal
}

// Close ends the connection and the requests on it.
func (c *Conn) Close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.fail(net.ErrClosed)
}

// Ping waits for the server to acknowledge a PING frame.
func (c *Conn) Ping(ctx context.Context) error {
	c.mu.Lock()
	if c.err != nil {
		defer c.mu.Unlock()
		return c.err
	}
	var data [8]byte
	c.lastPing++
	binary.BigEndian.PutUint64(data[:], c.lastPing)
	acked := make(chan error, 1)
	c.pings[data] = acked
	_ = c.framer.WritePing(false, data)
	c.flush()
	c.mu.Unlock()

	select {
	case err := <-acked:
		return err
	case <-ctx.Done():
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.pings, data)
		return ctx.Err()
	}
}

// The methods below are called with mu held.

// flush writes the buffered frames.
func (c *Conn) flush() {
	if c.out.Len() > 0 && c.err == nil {
		if _, err := c.socket.Write(c.out.Bytes()); err != nil {
			c.fail(err)
		}
	}
	if c.out.Reset(); c.out.Cap() > maxKeptBuffer {
		c.out = bytes.Buffer{}
	}
}

// flushShared is flush, after the goroutines that are ready to run have added their
// frames. They then share a TLS record, which both ends pay for once. It releases
// mu meanwhile.
func (c *Conn) flushShared() {
	if c.flushDue {
		return
	}
	c.flushDue = true
	c.mu.Unlock()
	runtime.Gosched()
	c.mu.Lock()
	c.flushDue = false
	c.flush()
}

// fail ends the connection, and all that waits on it, with err.
func (c *Conn) fail(err error) {
	if c.err != nil {
		return
	}
	c.err = err
	if c.refusal == nil {
		c.refusal = err
	}
	for _, s := range c.streams {
		c.finish(s, err)
	}
	for _, acked := range c.pings {
		acked <- err
	}
	clear(c.pings)

	violation, ok := errors.AsType[*protocolError](err)
	if !ok {
		_ = c.socket.Close()
		return
	}
	_ = c.framer.WriteGoAway(0, violation.code, nil)
	_, _ = c.socket.Write(c.out.Bytes())
	time.AfterFunc(goAwayLinger, func() { _ = c.socket.Close() })
}

// A protocolError is a fault of the server that ends the connection (RFC 9113,
// section 5.4.1). Its text never quotes the server.
type protocolError struct {
	code http2.ErrCode
	what string
}

func (e *protocolError) Error() string { return "the server broke the rules of HTTP/2 with " + e.what }
