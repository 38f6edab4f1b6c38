package h2

import (
	"context"
	"errors"
	"net"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"github.com/dnsrelay/dnsrelay/transport/internal/exchange"
)

func streamLimit(n uint32) http2.Setting {
	return http2.Setting{ID: http2.SettingMaxConcurrentStreams, Val: n}
}

func window(n uint32) http2.Setting { return http2.Setting{ID: http2.SettingInitialWindowSize, Val: n} }

func TestRequests(t *testing.T) {
	script(t, "go before the server's settings, and are answered in any order", func(p *peer) {
		first, second := p.post(), p.post()
		if want := append(slices.Clone(postHeader), fields("content-length", "5")...); !slices.Equal(second.header, want) {
			p.Errorf("got %v, want %v", second.header, want)
		}
		p.settings()
		second.answer()
		first.answer()
		p.sync()
	})
	script(t, "long header with a secret", func(p *peer) {
		secret := hpack.HeaderField{Name: "authorization", Value: strings.Repeat("~", 3*maxFrameSize), Sensitive: true}
		header := append(slices.Clone(postHeader), secret)
		if c := p.start(Request{Header: header}); !slices.Equal(c.header, header) {
			p.Error("the header has changed")
		}
	})
	script(t, "compression table is taken away", func(p *peer) {
		p.post()
		p.settings(http2.Setting{ID: http2.SettingHeaderTableSize, Val: 0})
		p.ReadMetaHeaders = hpack.NewDecoder(0, nil)
		p.post().answer()
		p.post().answer()
	})
	script(t, "cancelled", func(p *peer) {
		p.settings(streamLimit(1))
		c := p.post()
		c.cancel()
		c.wantError(context.Canceled)
		p.expectReset(c.id, http2.ErrCodeCancel)
		// The late response puts a field in the table, to which the next one refers.
		p.header(c.id, false, ":status", "200", "content-type", "a/b")
		p.check(p.WriteData(c.id, true, []byte("late")))
		next := p.post()
		if next.answer(); next.response.ContentType != "a/b" {
			p.Errorf("got type %q", next.response.ContentType)
		}
	})
	script(t, "reset", func(p *peer) {
		p.settings()
		refused, broken := p.post(), p.post()
		p.check(p.WriteRSTStream(refused.id, http2.ErrCodeRefusedStream))
		p.check(p.WriteRSTStream(broken.id, http2.ErrCodeInternal))
		refused.wantError(exchange.ErrUnprocessed)
		if err := broken.wantText("INTERNAL_ERROR"); errors.Is(err, exchange.ErrUnprocessed) {
			p.Error("a stream that broke counts as unprocessed")
		}
		p.post().answer()
	})
}

func TestStreamLimit(t *testing.T) {
	room := func(p *peer) (n int) {
		for p.conn.Reserve() {
			n++
		}
		return n
	}
	script(t, "rises", func(p *peer) {
		assumed := room(p)
		p.settings(streamLimit(120))
		announced := room(p)
		p.settings(streamLimit(1 << 31))
		synctest.Wait()
		if most := room(p); assumed != 100 || announced != 20 || most != maxStreams-120 || p.changes.Load() != 2 {
			p.Errorf("room for %d, %d and %d, with %d changes", assumed, announced, most, p.changes.Load())
		}
	})
	script(t, "falls below the reservations", func(p *peer) {
		c := p.post()
		p.conn.Reserve()
		p.settings(streamLimit(1))
		if _, err := p.conn.RoundTrip(p.Context(), Request{Header: postHeader}); !errors.Is(err, exchange.ErrUnprocessed) {
			p.Errorf("got %v", err)
		}
		c.answer()
		if n := room(p); n != 1 || p.conn.Closing() {
			p.Errorf("room for %d, closing %t", n, p.conn.Closing())
		}
	})
}

func TestFlowControl(t *testing.T) {
	script(t, "window of a stream", func(p *peer) {
		p.settings(window(10))
		c := p.start(Request{Header: postHeader, Body: make([]byte, 30)})
		p.expectData(c.id, 10, false)
		p.settings(window(4)) // which leaves -6
		p.check(p.WriteWindowUpdate(c.id, 6))
		p.sync()
		p.check(p.WriteWindowUpdate(c.id, 5))
		p.expectData(c.id, 5, false)
		p.settings(window(100))
		p.expectData(c.id, 15, true)
		c.answer()
	})
	script(t, "window of the connection", func(p *peer) {
		p.settings()
		large := p.start(Request{Header: postHeader, Body: make([]byte, initialWindow)})
		for range 3 {
			p.expectData(large.id, maxFrameSize, false)
		}
		p.expectData(large.id, maxFrameSize-1, true)
		cancelled := p.start(Request{Header: postHeader, Body: make([]byte, 7)})
		waiting := p.start(Request{Header: postHeader, Body: make([]byte, 9)})
		cancelled.cancel()
		p.expectReset(cancelled.id, http2.ErrCodeCancel)
		p.check(p.WriteWindowUpdate(0, 9))
		p.expectData(waiting.id, 9, true)
	})
	script(t, "response before the end of the request", func(p *peer) {
		p.settings(window(0))
		c := p.start(Request{Header: postHeader, Body: []byte("query")})
		c.answer()
		p.expectReset(c.id, http2.ErrCodeCancel)
		p.settings(window(100))
		p.sync()
	})
	script(t, "padding is given back", func(p *peer) {
		p.settings()
		c := p.post()
		p.header(c.id, false, ":status", "200")
		const frames = receiveWindow / 2 / 256
		for range frames {
			p.check(p.WriteDataPadded(c.id, false, []byte("x"), make([]byte, 254)))
		}
		for _, id := range []uint32{0, c.id} {
			if f := expect[*http2.WindowUpdateFrame](p); f.StreamID != id || f.Increment != receiveWindow/2 {
				p.Errorf("got %v of %d", f, f.Increment)
			}
		}
		p.check(p.WriteData(c.id, true, nil))
		c.wantBody(strings.Repeat("x", frames))
	})
}

func TestEndOfConnection(t *testing.T) {
	wantClosed := func(p *peer) {
		p.Helper()
		if f, err := p.ReadFrame(); err == nil {
			p.Errorf("got %v, want the end", f)
		}
	}
	script(t, "GOAWAY in two steps", func(p *peer) {
		p.settings(streamLimit(assumedStreams))
		taken, left := p.post(), p.post()
		p.conn.Reserve()
		p.check(p.WriteGoAway(maxStreamID, http2.ErrCodeNo, nil))
		p.sync()
		synctest.Wait()
		if p.conn.Reserve() || !p.conn.Closing() || p.changes.Load() != 1 || len(taken.done)+len(left.done) > 0 {
			p.Error("the first GOAWAY must stop new streams, and only those")
		}
		if _, err := p.conn.RoundTrip(p.Context(), Request{Header: postHeader}); !errors.Is(err, exchange.ErrUnprocessed) {
			p.Errorf("the reserved request got %v", err)
		}
		p.check(p.WriteGoAway(taken.id, http2.ErrCodeNo, nil))
		left.wantError(exchange.ErrUnprocessed)
		taken.answer()
		wantClosed(p)
	})
	script(t, "GOAWAY with an error", func(p *peer) {
		p.settings()
		c := p.post()
		p.check(p.WriteGoAway(c.id, http2.ErrCodeEnhanceYourCalm, []byte("debug")))
		p.sync()
		p.socket.Close()
		if err := c.wantText("ENHANCE_YOUR_CALM"); errors.Is(err, exchange.ErrUnprocessed) || strings.Contains(err.Error(), "debug") {
			p.Errorf("got %v", err)
		}
	})
	script(t, "stream IDs run out", func(p *peer) {
		p.settings()
		p.conn.mu.Lock()
		p.conn.nextID = maxStreamID
		p.conn.mu.Unlock()
		last := p.post()
		if last.id != maxStreamID || p.conn.Reserve() || !p.conn.Closing() {
			p.Errorf("stream %d did not end the connection's use", last.id)
		}
		last.answer()
		wantClosed(p)
	})
	script(t, "Close", func(p *peer) {
		c := p.post()
		p.conn.Close()
		c.wantError(net.ErrClosed)
		wantClosed(p)
	})
}

func TestPing(t *testing.T) {
	script(t, "needs no stream", func(p *peer) {
		p.settings(streamLimit(0))
		ping := func() (data [8]byte, result chan error) {
			result = make(chan error, 1)
			go func() {
				ctx, cancel := context.WithTimeout(p.Context(), time.Second)
				defer cancel()
				result <- p.conn.Ping(ctx)
			}()
			return expect[*http2.PingFrame](p).Data, result
		}
		first, result := ping()
		if p.check(p.WritePing(true, first)); <-result != nil {
			p.Error("an acknowledged PING failed")
		}
		_, result = ping()
		if p.check(p.WritePing(true, first)); !errors.Is(<-result, context.DeadlineExceeded) {
			p.Error("another PING's acknowledgement was taken")
		}
		_, result = ping()
		if p.socket.Close(); !errors.Is(<-result, errClosed) {
			p.Error("a PING outlived its connection")
		}
	})
}
