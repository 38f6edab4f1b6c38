package h2

import (
	"errors"
	"reflect"
	"strings"
	"testing"

	"golang.org/x/net/http2"

	"github.com/dnsrelay/dnsrelay/transport/internal/exchange"
)

func TestResponseWithEveryOption(t *testing.T) {
	script(t, "1xx, CONTINUATION, padding, extensions and trailers", func(p *peer) {
		p.settings(http2.Setting{ID: 0xf00, Val: 1})
		c := p.post()
		p.header(c.id, false, ":status", "103", "age", "1", "content-length", "0")
		block := p.encode(":status", "200", "content-type", "a/b", "age", "7", "age", "8", "retry-after", "9", "date", "now", "content-length", "5")
		p.check(p.WriteHeaders(http2.HeadersFrameParam{StreamID: c.id, BlockFragment: block[:3], PadLength: 9, Priority: http2.PriorityParam{Weight: 3}}))
		p.check(p.WriteContinuation(c.id, false, nil))
		p.check(p.WriteContinuation(c.id, true, block[3:]))
		p.check(p.WriteDataPadded(c.id, false, []byte("re"), make([]byte, 20)))
		p.check(p.WriteRawFrame(0xee, 0, 99, []byte("extension")))
		p.check(p.WritePriority(101, http2.PriorityParam{}))
		p.check(p.WriteData(c.id, false, []byte("ply")))
		p.header(c.id, true, "content-type", "c/d")
		p.check(p.WriteRSTStream(c.id, http2.ErrCodeNo))
		c.wantBody("reply")
		if want := (Response{200, "a/b", "7", "9", "now", []byte("reply")}); !reflect.DeepEqual(c.response, want) {
			p.Errorf("got %v, want %v", c.response, want)
		}
		p.sync()
	})
}

func TestBadResponseCostsOnlyItsStream(t *testing.T) {
	header := func(end bool, pairs ...string) func(*peer) { return func(p *peer) { p.header(1, end, pairs...) } }
	body := func(size int, pairs ...string) func(*peer) {
		return func(p *peer) {
			p.header(1, false, append([]string{":status", "200"}, pairs...)...)
			for ; size > 0; size -= maxFrameSize {
				p.check(p.WriteData(1, size <= maxFrameSize, make([]byte, min(size, maxFrameSize))))
			}
		}
	}
	bomb := []string{":status", "200"}
	for range 100 {
		bomb = append(bomb, "x", strings.Repeat("y", 1000))
	}
	for name, c := range map[string]struct {
		send func(*peer)
		want error
	}{
		"no status":            {header(true, "age", "1"), errMalformed},
		"two statuses":         {header(true, ":status", "200", ":status", "200"), errMalformed},
		"late status":          {header(true, "age", "1", ":status", "200"), errMalformed},
		"signed status":        {header(true, ":status", "+200"), errMalformed},
		"101":                  {header(false, ":status", "101"), errMalformed},
		"only 1xx":             {header(true, ":status", "100"), errMalformed},
		"request's field":      {header(true, ":status", "200", ":path", "/"), errMalformed},
		"upper case":           {body(1, "Age", "1"), errMalformed},
		"line break":           {body(1, "age", "1\n"), errMalformed},
		"two lengths":          {body(1, "content-length", "2", "content-length", "1"), errMalformed},
		"short body":           {body(1, "content-length", "2"), errMalformed},
		"long body":            {body(3, "content-length", "2"), errMalformed},
		"body first":           {func(p *peer) { p.check(p.WriteData(1, true, nil)) }, errMalformed},
		"trailers with no end": {func(p *peer) { body(0)(p); p.header(1, false, "a", "b") }, errMalformed},
		"huge body":            {body(MaxBodyBytes + 1), ErrBodyTooLarge},
		"huge length":          {body(0, "content-length", "65536"), ErrBodyTooLarge},
		"header that inflates": {header(true, bomb...), errHeaderTooLarge},
	} {
		script(t, name, func(p *peer) {
			p.settings()
			bad, good := p.post(), p.post()
			c.send(p)
			if err := <-bad.done; !errors.Is(err, c.want) || !exchange.IsBadReply(err) {
				p.Errorf("got %v, want %v", err, c.want)
			}
			good.answer()
		})
	}
}

func TestViolationEndsTheConnection(t *testing.T) {
	flood := func(frame func(*peer) error) func(*peer) error {
		return func(p *peer) (err error) {
			for range maxIdleFrames + 1 {
				err = errors.Join(err, frame(p))
			}
			return err
		}
	}
	unfinished := func(then func(*peer) error) func(*peer) error {
		return func(p *peer) error {
			return errors.Join(p.WriteHeaders(http2.HeadersFrameParam{StreamID: 1, BlockFragment: p.encode(":status", "200")}), then(p))
		}
	}
	block := func(b ...byte) func(*peer) error {
		return func(p *peer) error {
			return p.WriteHeaders(http2.HeadersFrameParam{StreamID: 1, BlockFragment: b, EndHeaders: true})
		}
	}
	setting := func(id http2.SettingID, value uint32) func(*peer) error {
		return func(p *peer) error { return p.WriteSettings(http2.Setting{ID: id, Val: value}) }
	}
	ping := func(p *peer) error { return p.WritePing(false, [8]byte{}) }
	const protocol, calm, flow = http2.ErrCodeProtocol, http2.ErrCodeEnhanceYourCalm, http2.ErrCodeFlowControl
	for name, c := range map[string]struct {
		send func(*peer) error
		want http2.ErrCode
	}{
		"unopened stream":   {func(p *peer) error { return p.WriteData(3, true, nil) }, protocol},
		"server's stream":   {func(p *peer) error { return p.WriteRSTStream(2, 0) }, protocol},
		"push":              {func(p *peer) error { return p.WritePushPromise(http2.PushPromiseParam{StreamID: 1, PromiseID: 2}) }, protocol},
		"push enabled":      {setting(http2.SettingEnablePush, 1), protocol},
		"tiny frames":       {setting(http2.SettingMaxFrameSize, 1), protocol},
		"huge frame":        {func(p *peer) error { return p.WriteData(1, true, make([]byte, maxFrameSize+1)) }, http2.ErrCodeFrameSize},
		"empty update":      {func(p *peer) error { return p.WriteWindowUpdate(1, 0) }, protocol},
		"connection window": {func(p *peer) error { return p.WriteWindowUpdate(0, maxWindow) }, flow},
		"stream window":     {func(p *peer) error { return p.WriteWindowUpdate(1, maxWindow) }, flow},
		"window by setting": {func(p *peer) error {
			return errors.Join(p.WriteWindowUpdate(1, 100), p.WriteSettings(window(maxWindow)))
		}, flow},
		"unknown index":      {block(0xff, 0x7f), http2.ErrCodeCompression},
		"cut field":          {block(0x40, 5), http2.ErrCodeCompression},
		"interrupted header": {unfinished(ping), protocol},
		"endless header": {unfinished(flood(func(p *peer) error {
			return p.WriteContinuation(1, false, []byte(strings.Repeat("\x88", 100)))
		})), calm},
		"empty CONTINUATIONs": {unfinished(flood(func(p *peer) error { return p.WriteContinuation(1, false, nil) })), calm},
		"PINGs":               {flood(ping), calm},
		"SETTINGS":            {flood(setting(http2.SettingEnablePush, 0)), calm},
		"1xx":                 {flood(func(p *peer) error { return block(p.encode(":status", "100")...)(p) }), calm},
	} {
		script(t, name, func(p *peer) {
			p.settings()
			call := p.post()
			p.check(c.send(p))
			_ = call.wantText("rules of HTTP/2")
			for {
				frame, err := p.ReadFrame()
				p.check(err)
				if f, ok := frame.(*http2.GoAwayFrame); ok {
					if f.ErrCode != c.want || !p.conn.Closing() {
						p.Errorf("got %v, want %v", f.ErrCode, c.want)
					}
					return
				}
			}
		})
	}
	script(t, "no SETTINGS", func(p *peer) {
		call := p.post()
		p.check(ping(p))
		_ = call.wantText("first frame")
	})
}
