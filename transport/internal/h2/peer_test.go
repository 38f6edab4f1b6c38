package h2

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"github.com/dnsrelay/dnsrelay/transport/internal/socket"
)

var postHeader = fields(":method", "POST", ":scheme", "https", ":authority", "dns.test", ":path", "/dns-query")

func fields(pairs ...string) (list []hpack.HeaderField) {
	for i := 0; i < len(pairs); i += 2 {
		list = append(list, hpack.HeaderField{Name: pairs[i], Value: pairs[i+1]})
	}
	return list
}

// A peer is a Conn and its server, whose every frame a test scripts. A frame that
// never comes ends the test at once, as a deadlock of its bubble.
type peer struct {
	*testing.T
	*http2.Framer
	conn    *Conn
	socket  net.Conn
	encoder *hpack.Encoder
	block   bytes.Buffer
	changes atomic.Int32
}

// script runs test once the client's preface has been read.
func script(t *testing.T, name string, test func(*peer)) {
	t.Run(name, func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			near, far := net.Pipe()
			p := &peer{T: t, socket: socket.QueueWrites(far)}
			p.conn = NewConn(socket.QueueWrites(near), func() { p.changes.Add(1) })
			defer p.socket.Close()
			defer time.Sleep(2 * goAwayLinger)
			defer p.conn.Close()
			p.Framer, p.encoder = http2.NewFramer(p.socket, far), hpack.NewEncoder(&p.block)
			p.AllowIllegalWrites, p.ReadMetaHeaders = true, hpack.NewDecoder(headerTableSize, nil)
			p.SetMaxReadFrameSize(maxFrameSize)

			preface := make([]byte, len(http2.ClientPreface))
			if _, err := io.ReadFull(far, preface); err != nil || string(preface) != http2.ClientPreface {
				t.Fatalf("preface %q, %v", preface, err)
			}
			if push, ok := expect[*http2.SettingsFrame](p).Value(http2.SettingEnablePush); !ok || push != 0 {
				t.Error("push is not disabled")
			}
			expect[*http2.WindowUpdateFrame](p)
			test(p)
		})
	})
}

func expect[F http2.Frame](p *peer) F {
	p.Helper()
	frame, err := p.ReadFrame()
	f, ok := frame.(F)
	if !ok {
		p.Fatalf("got %v, %v, want a %T", frame, err, f)
	}
	return f
}

func (p *peer) check(err error) {
	p.Helper()
	if err != nil {
		p.Fatal(err)
	}
}

func (p *peer) settings(settings ...http2.Setting) {
	p.Helper()
	p.check(p.WriteSettings(settings...))
	if !expect[*http2.SettingsFrame](p).IsAck() {
		p.Fatal("the settings were not acknowledged")
	}
}

// sync shows that the connection works, and has nothing else to send.
func (p *peer) sync() {
	p.Helper()
	data := [8]byte{1, 2, 3}
	p.check(p.WritePing(false, data))
	if f := expect[*http2.PingFrame](p); !f.IsAck() || f.Data != data {
		p.Fatalf("got %v, want the PING back", f)
	}
}

func (p *peer) encode(pairs ...string) []byte {
	p.block.Reset()
	for _, f := range fields(pairs...) {
		p.check(p.encoder.WriteField(f))
	}
	return p.block.Bytes()
}

func (p *peer) header(id uint32, end bool, pairs ...string) {
	p.check(p.WriteHeaders(http2.HeadersFrameParam{StreamID: id, BlockFragment: p.encode(pairs...), EndHeaders: true, EndStream: end}))
}

func (p *peer) expectData(id uint32, size int, end bool) {
	p.Helper()
	if f := expect[*http2.DataFrame](p); f.StreamID != id || len(f.Data()) != size || f.StreamEnded() != end {
		p.Fatalf("got %v, want %d bytes on stream %d, end %t", f, size, id, end)
	}
}

func (p *peer) expectReset(id uint32, code http2.ErrCode) {
	p.Helper()
	if f := expect[*http2.RSTStreamFrame](p); f.StreamID != id || f.ErrCode != code {
		p.Fatalf("got %v with %v, want %v on stream %d", f, f.ErrCode, code, id)
	}
}

// A call is a RoundTrip in progress.
type call struct {
	p        *peer
	id       uint32
	header   []hpack.HeaderField // as it arrived
	cancel   context.CancelFunc
	done     chan error
	response Response
}

// start sends req, and reads its header.
func (p *peer) start(req Request) *call {
	p.Helper()
	if !p.conn.Reserve() {
		p.Fatal("no room")
	}
	ctx, cancel := context.WithCancel(p.Context())
	c := &call{p: p, cancel: cancel, done: make(chan error, 1)}
	go func() {
		var err error
		c.response, err = p.conn.RoundTrip(ctx, req)
		c.done <- err
	}()
	f := expect[*http2.MetaHeadersFrame](p)
	if f.StreamEnded() != (len(req.Body) == 0) {
		p.Fatalf("got %v for a body of %d bytes", f, len(req.Body))
	}
	c.id, c.header = f.StreamID, f.Fields
	return c
}

// post sends a small request, and reads all of it.
func (p *peer) post() *call {
	p.Helper()
	c := p.start(Request{Header: postHeader, Body: []byte("query")})
	p.expectData(c.id, len("query"), true)
	return c
}

func (c *call) answer() {
	c.p.Helper()
	c.p.header(c.id, false, ":status", "200", "content-type", "a/b")
	c.p.check(c.p.WriteData(c.id, true, []byte("reply")))
	c.wantBody("reply")
}

func (c *call) wantBody(body string) {
	c.p.Helper()
	if err := <-c.done; err != nil || c.response.Status != 200 || string(c.response.Body) != body {
		c.p.Fatalf("got %d, %.20q, %v", c.response.Status, c.response.Body, err)
	}
}

func (c *call) wantError(target error) {
	c.p.Helper()
	if err := <-c.done; !errors.Is(err, target) {
		c.p.Fatalf("got %v, want %v", err, target)
	}
}

func (c *call) wantText(text string) error {
	c.p.Helper()
	err := <-c.done
	if err == nil || !strings.Contains(err.Error(), text) {
		c.p.Fatalf("got %v, want an error with %q", err, text)
	}
	return err
}
