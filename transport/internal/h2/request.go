package h2

import (
	"context"
	"slices"
	"strconv"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"
)

// A Request is not kept after RoundTrip returns.
type Request struct {
	// Header has the pseudo-header fields first, and no content-length. A field that
	// is secret, or differs in each request, should be marked as sensitive, which
	// keeps it out of the compression tables.
	Header []hpack.HeaderField
	Body   []byte
	// WantsBody, if set, is given the header of the response. A body that it
	// declines has [MaxDrainTime] to arrive.
	WantsBody func(status int, contentType string) bool
}

// A stream is one request in progress, under its connection's lock.
type stream struct {
	id     uint32
	unsent []byte // of the request's body
	credit int64  // what it may send, beyond the connection's streamWindow

	wantsBody func(status int, contentType string) bool

	response Response
	declared int64  // the response's content-length, or -1
	received uint32 // bytes since its window was last refilled

	done chan error // takes one value, as the stream leaves its connection
}

// RoundTrip uses a reservation to send req, and waits for the whole response. If
// ctx ends first, it resets the stream. An error wraps [exchange.ErrUnprocessed] if
// the server has not acted on the request. After an error in the body, the response
// still has its header.
func (c *Conn) RoundTrip(ctx context.Context, req Request) (Response, error) {
	s, err := c.send(ctx, req)
	if err != nil {
		return Response{}, err
	}
	select {
	case err = <-s.done:
	case <-ctx.Done():
		c.cancel(s, ctx.Err())
		err = <-s.done
	}
	response := s.response
	*s = stream{done: s.done}
	c.spare.Put(s)
	return response, err
}

func (c *Conn) send(ctx context.Context, req Request) (*stream, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.reserved--
	switch {
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case c.refusal != nil:
		return nil, c.refusal
	case len(c.streams) >= c.streamLimit:
		return nil, errLimitLowered
	}
	s := c.spare.Get().(*stream)
	s.id, s.unsent, s.wantsBody = c.nextID, req.Body, req.WantsBody
	c.streams[s.id] = s
	if c.nextID += 2; c.nextID > maxStreamID {
		c.refusal = errOutOfIDs
	}
	c.idleFrames = 0
	c.writeHeader(s.id, req)
	if !c.writeBody(s) {
		c.blocked = append(c.blocked, s)
	}
	c.flushShared()
	return s, nil
}

func (c *Conn) cancel(s *stream, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.streams[s.id] == s {
		c.reset(s, http2.ErrCodeCancel, err)
		c.flushShared()
	}
}

// endDrain resets a stream if its unwanted body is still arriving.
func (c *Conn) endDrain(id uint32) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if s := c.streams[id]; s != nil {
		c.reset(s, http2.ErrCodeCancel, errBodyStalled)
		c.flush()
	}
}

// The methods below are called with mu held.

func (c *Conn) writeHeader(id uint32, req Request) {
	c.block.Reset()
	for _, field := range req.Header {
		_ = c.encoder.WriteField(field)
	}
	if len(req.Body) > 0 {
		_ = c.encoder.WriteField(c.length.field(len(req.Body)))
	}
	fragment := c.block.Next(maxFrameSize)
	_ = c.framer.WriteHeaders(http2.HeadersFrameParam{
		StreamID: id, BlockFragment: fragment, EndHeaders: c.block.Len() == 0, EndStream: len(req.Body) == 0,
	})
	for c.block.Len() > 0 {
		fragment = c.block.Next(maxFrameSize)
		_ = c.framer.WriteContinuation(id, c.block.Len() == 0, fragment)
	}
}

// writeBody writes as much as the windows allow, and reports whether that was all.
func (c *Conn) writeBody(s *stream) bool {
	for len(s.unsent) > 0 {
		n := min(int64(len(s.unsent)), maxFrameSize, c.sendWindow, c.streamWindow+s.credit)
		if n <= 0 {
			return false
		}
		c.sendWindow -= n
		s.credit -= n
		_ = c.framer.WriteData(s.id, n == int64(len(s.unsent)), s.unsent[:n])
		s.unsent = s.unsent[n:]
	}
	return true
}

// writeBlocked goes on with the bodies that were waiting for a window.
func (c *Conn) writeBlocked() { c.blocked = slices.DeleteFunc(c.blocked, c.writeBody) }

// reset ends s from our side.
func (c *Conn) reset(s *stream, code http2.ErrCode, err error) {
	_ = c.framer.WriteRSTStream(s.id, code)
	c.finish(s, err)
}

// finish hands s back to its RoundTrip, which may reuse it at once.
func (c *Conn) finish(s *stream, err error) {
	delete(c.streams, s.id)
	if len(s.unsent) > 0 {
		c.blocked = slices.DeleteFunc(c.blocked, func(other *stream) bool { return other == s })
	}
	s.done <- err
}

// contentLength keeps the text of the latest length, since padding gives most
// queries the same one.
type contentLength struct {
	n    int
	text string
}

func (l *contentLength) field(n int) hpack.HeaderField {
	if n != l.n {
		l.n, l.text = n, strconv.Itoa(n)
	}
	return hpack.HeaderField{Name: "content-length", Value: l.text}
}
