package dnstest

import (
	"bytes"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"sync"

	"github.com/miekg/dns"
	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"
)

// Limits and initial values of RFC 9113.
const (
	maxStreamID     = 1<<31 - 1
	maxFrameSize    = 16384
	initialWindow   = 65535
	headerTableSize = 4096
)

// An h2Conn is the server's side of HTTP/2. It is built on frames because
// net/http offers no way to send GOAWAY or RST_STREAM at a chosen moment.
// Write errors are ignored throughout: the read loop sees the connection end.
type h2Conn struct {
	server *Server
	conn   *Conn

	mu           sync.Mutex // guards all below, and writing
	wake         *sync.Cond // a window grew, or streams ended
	framer       *http2.Framer
	encoder      *hpack.Encoder
	encoded      bytes.Buffer
	streams      map[uint32]*h2Stream
	lastSeen     uint32
	lastAllowed  uint32 // lowered by GOAWAY
	window       int    // how much may be sent on the connection
	streamWindow int    // the client's initial window for a stream
	unreturned   uint32 // bytes received and not yet given back to the client's window
}

type h2Stream struct {
	request  *http.Request
	body     []byte
	credit   int // added to streamWindow
	answered bool
}

func (s *Server) serveHTTP2(c *Conn, in io.Reader) {
	preface := make([]byte, len(http2.ClientPreface))
	if _, err := io.ReadFull(in, preface); err != nil || string(preface) != http2.ClientPreface {
		return
	}
	h := &h2Conn{
		server: s, conn: c, framer: http2.NewFramer(c, in), streams: map[uint32]*h2Stream{},
		lastAllowed: maxStreamID, window: initialWindow, streamWindow: initialWindow,
	}
	h.wake = sync.NewCond(&h.mu)
	h.encoder = hpack.NewEncoder(&h.encoded)
	h.framer.ReadMetaHeaders = hpack.NewDecoder(headerTableSize, nil)
	_ = h.framer.WriteSettings(http2.Setting{ID: http2.SettingMaxConcurrentStreams, Val: s.opts.MaxStreams})
	c.h2.Store(h)

	for open := true; open; {
		frame, err := h.framer.ReadFrame()
		h.mu.Lock()
		if open = err == nil; open {
			h.receive(frame)
		} else {
			clear(h.streams)
		}
		h.wake.Broadcast()
		h.mu.Unlock()
	}
}

func (h *h2Conn) receive(frame http2.Frame) {
	id := frame.Header().StreamID
	switch f := frame.(type) {
	case *http2.SettingsFrame:
		if f.IsAck() {
			return
		}
		if size, ok := f.Value(http2.SettingInitialWindowSize); ok {
			h.streamWindow = int(size)
		}
		if size, ok := f.Value(http2.SettingHeaderTableSize); ok {
			h.encoder.SetMaxDynamicTableSize(size)
		}
		_ = h.framer.WriteSettingsAck()
	case *http2.PingFrame:
		if !f.IsAck() {
			h.server.history.record(func(stats *Stats) { stats.Pings++ })
			_ = h.framer.WritePing(true, f.Data)
		}
	case *http2.WindowUpdateFrame:
		if id == 0 {
			h.window += int(f.Increment)
		} else if stream := h.streams[id]; stream != nil {
			stream.credit += int(f.Increment)
		}
	case *http2.RSTStreamFrame:
		delete(h.streams, id)
	case *http2.MetaHeadersFrame:
		h.openStream(f)
		h.receiveBody(id, nil, f.StreamEnded())
	case *http2.DataFrame:
		if h.unreturned += f.Length; h.unreturned >= maxFrameSize {
			_ = h.framer.WriteWindowUpdate(0, h.unreturned)
			h.unreturned = 0
		}
		h.receiveBody(id, f.Data(), f.StreamEnded())
	}
}

func (h *h2Conn) openStream(f *http2.MetaHeadersFrame) {
	if f.StreamID <= h.lastSeen || f.StreamID > h.lastAllowed {
		return
	}
	h.lastSeen = f.StreamID
	if uint32(len(h.streams)) >= h.server.opts.MaxStreams {
		_ = h.framer.WriteRSTStream(f.StreamID, http2.ErrCodeRefusedStream)
		return
	}
	target, err := url.ParseRequestURI(f.PseudoValue("path"))
	if err != nil {
		_ = h.framer.WriteRSTStream(f.StreamID, http2.ErrCodeProtocol)
		return
	}
	request := &http.Request{
		Method: f.PseudoValue("method"), Host: f.PseudoValue("authority"),
		URL: target, RequestURI: f.PseudoValue("path"),
		Proto: "HTTP/2.0", ProtoMajor: 2, Header: http.Header{},
	}
	for _, field := range f.RegularFields() {
		request.Header.Add(field.Name, field.Value)
	}
	h.streams[f.StreamID] = &h2Stream{request: request}
}

func (h *h2Conn) receiveBody(id uint32, data []byte, last bool) {
	stream := h.streams[id]
	if stream == nil || len(stream.body) > dns.MaxMsgSize {
		return
	}
	stream.body = append(stream.body, data...)
	if last {
		stream.request.ContentLength = int64(len(stream.body))
		h.server.dispatchHTTP(&Query{
			Raw: stream.body, Conn: h.conn, HTTP: stream.request, stream: id,
			answer: func(r *Response) { h.respond(id, r) },
		})
	}
}

func (h *h2Conn) respond(id uint32, r *Response) {
	h.mu.Lock()
	defer h.mu.Unlock()
	stream := h.streams[id]
	if stream == nil || stream.answered {
		return
	}
	stream.answered = true
	defer delete(h.streams, id)

	_ = h.framer.WriteHeaders(http2.HeadersFrameParam{
		StreamID: id, BlockFragment: h.encodeHeader(r), EndHeaders: true, EndStream: len(r.Body) == 0,
	})
	for body := r.Body; len(body) > 0 && h.streams[id] != nil; {
		n := min(len(body), maxFrameSize, h.window, h.streamWindow+stream.credit)
		if n <= 0 {
			h.wake.Wait()
			continue
		}
		h.window -= n
		stream.credit -= n
		_ = h.framer.WriteData(id, n == len(body), body[:n])
		body = body[n:]
	}
}

func (h *h2Conn) encodeHeader(r *Response) []byte {
	h.encoded.Reset()
	add := func(name, value string) {
		_ = h.encoder.WriteField(hpack.HeaderField{Name: strings.ToLower(name), Value: value})
	}
	add(":status", strconv.Itoa(r.Status))
	for name, values := range r.Header {
		for _, value := range values {
			add(name, value)
		}
	}
	return h.encoded.Bytes()
}

// goAway refuses the streams after last, and all that have yet to arrive.
func (h *h2Conn) goAway(last uint32) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.lastAllowed = min(last, h.lastSeen, h.lastAllowed)
	for id := range h.streams {
		if id > h.lastAllowed {
			delete(h.streams, id)
		}
	}
	h.wake.Broadcast()
	_ = h.framer.WriteGoAway(h.lastAllowed, http2.ErrCodeNo, nil)
}

func (h *h2Conn) resetStream(id uint32, code http2.ErrCode) {
	h.mu.Lock()
	defer h.mu.Unlock()
	delete(h.streams, id)
	h.wake.Broadcast()
	_ = h.framer.WriteRSTStream(id, code)
}
