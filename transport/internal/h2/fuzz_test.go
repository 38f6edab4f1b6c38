package h2

import (
	"bytes"
	"errors"
	"io"
	"net"
	"strings"
	"testing"
	"unicode"

	"golang.org/x/net/http2"
)

// A playedSocket reads data once start is closed, and keeps what is written.
type playedSocket struct {
	net.Conn
	start   chan struct{}
	data    io.Reader
	written bytes.Buffer
}

func (s *playedSocket) Read(b []byte) (int, error)  { <-s.start; return s.data.Read(b) }
func (s *playedSocket) Write(b []byte) (int, error) { return s.written.Write(b) }
func (s *playedSocket) Close() error                { return nil }

// FuzzReader takes its input for all that a server sends to three requests, the last
// of which waits for a window.
func FuzzReader(f *testing.F) {
	var seed bytes.Buffer
	w := http2.NewFramer(&seed, nil)
	for _, write := range []func() error{
		func() error { return w.WriteSettings(window(70000), streamLimit(2)) },
		func() error {
			return w.WriteHeaders(http2.HeadersFrameParam{StreamID: 1, BlockFragment: []byte{0x88}, PadLength: 2})
		},
		func() error { return w.WriteContinuation(1, true, []byte("\x5c\x015")) }, // content-length: 5
		func() error { return w.WriteDataPadded(1, true, []byte("reply"), []byte{0}) },
		func() error { return w.WriteWindowUpdate(0, 3) },
		func() error { return w.WritePing(false, [8]byte{}) },
		func() error { return w.WriteRSTStream(3, http2.ErrCodeRefusedStream) },
		func() error { return w.WriteGoAway(3, http2.ErrCodeInternal, []byte("\x1b")) },
	} {
		if err := write(); err != nil {
			f.Fatal(err)
		}
		f.Add(bytes.Clone(seed.Bytes()))
	}
	bodies := [][]byte{[]byte("query"), nil, make([]byte, initialWindow)}

	f.Fuzz(func(t *testing.T, data []byte) {
		socket := &playedSocket{start: make(chan struct{}), data: bytes.NewReader(data)}
		c := NewConn(socket, func() {})
		var streams []*stream
		for _, body := range bodies {
			c.Reserve()
			s, err := c.send(t.Context(), Request{Header: postHeader, Body: body})
			if err != nil {
				t.Fatal(err)
			}
			streams = append(streams, s)
		}
		close(socket.start)
		for _, s := range streams {
			err, r := <-s.done, s.response
			if err != nil && strings.ContainsFunc(err.Error(), unicode.IsControl) {
				t.Fatalf("shows %q", err)
			}
			if len(r.Body) > MaxBodyBytes || err == nil && (r.Status < 200 || r.Status > 999) {
				t.Fatalf("returned status %d with %d bytes", r.Status, len(r.Body))
			}
		}
		c.Close()
		if len(c.streams)+len(c.blocked) > 0 {
			t.Fatalf("left %d streams, %d of them blocked", len(c.streams), len(c.blocked))
		}
		socket.written.Next(len(http2.ClientPreface))
		for sent := http2.NewFramer(nil, &socket.written); ; {
			if _, err := sent.ReadFrame(); errors.Is(err, io.EOF) {
				return
			} else if err != nil {
				t.Fatalf("sent an invalid frame: %v", err)
			}
		}
	})
}
