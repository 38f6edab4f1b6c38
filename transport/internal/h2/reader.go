package h2

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"time"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"github.com/dnsrelay/dnsrelay/transport/internal/exchange"
)

// maxIdleFrames bounds the frames in a row that advance no response, such as PING,
// SETTINGS, 1xx and empty ones. It leaves room for the late replies to a
// connection full of cancelled streams.
const maxIdleFrames = 8 * maxStreams

// A reader is the goroutine of a connection, and the state that only it uses. It
// holds the connection's lock while it handles a frame.
type reader struct {
	*Conn
	frames  *http2.Framer
	decoder *hpack.Decoder
	header  headerBlock // the one being read

	greeted  bool   // the server's first SETTINGS has arrived
	received uint32 // bytes since the connection's window was last refilled
	hangUp   error  // what the end of the socket means
}

func newReader(c *Conn) *reader {
	r := &reader{Conn: c, frames: http2.NewFramer(nil, bufio.NewReader(c.socket)), hangUp: errClosed}
	r.frames.SetMaxReadFrameSize(maxFrameSize)
	r.frames.SetReuseFrames()
	// The Framer could decode headers itself, but would allocate a list for each.
	r.decoder = hpack.NewDecoder(headerTableSize, r.header.add)
	r.decoder.SetMaxStringLength(MaxHeaderBytes)
	return r
}

func (r *reader) run() {
	for open := true; open; {
		frame, err := r.frames.ReadFrame()
		r.mu.Lock()
		limit, closing := r.streamLimit, r.refusal != nil
		if err != nil {
			err = r.explain(err)
		} else if r.err == nil {
			err = r.handle(frame)
		}
		switch {
		case err != nil:
			r.fail(err)
		case r.refusal != nil && len(r.streams) == 0:
			r.fail(r.hangUp)
		case !r.flushDue:
			r.flush()
		}
		open = r.err == nil
		changed := !open || r.streamLimit != limit || (r.refusal != nil) != closing
		r.mu.Unlock()
		if changed {
			r.changed()
		}
	}
}

// explain turns an error of the Framer into ours. Those that it confines to a
// stream end the connection too, as one may have cost us a header block, and so
// the state of the decoder.
func (r *reader) explain(err error) error {
	if code, ok := errors.AsType[http2.ConnectionError](err); ok {
		return &protocolError{http2.ErrCode(code), "an invalid frame"}
	}
	if invalid, ok := errors.AsType[http2.StreamError](err); ok {
		return &protocolError{invalid.Code, "an invalid frame"}
	}
	switch {
	case errors.Is(err, http2.ErrFrameTooLarge):
		return &protocolError{http2.ErrCodeFrameSize, "a frame that is too large"}
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return r.hangUp
	}
	return err
}

func (r *reader) handle(frame http2.Frame) error {
	if settings, ok := frame.(*http2.SettingsFrame); !r.greeted && (!ok || settings.IsAck()) {
		return &protocolError{http2.ErrCodeProtocol, "a first frame other than SETTINGS"}
	}
	if r.idleFrames++; r.idleFrames > maxIdleFrames {
		return &protocolError{http2.ErrCodeEnhanceYourCalm, "a flood of frames that answer nothing"}
	}
	switch f := frame.(type) {
	case *http2.HeadersFrame:
		r.header = headerBlock{endsStream: f.StreamEnded(), declared: -1}
		return r.onHeaderFragment(f.StreamID, f.HeaderBlockFragment(), f.HeadersEnded())
	case *http2.ContinuationFrame: // the Framer has checked that it is in its place
		return r.onHeaderFragment(f.StreamID, f.HeaderBlockFragment(), f.HeadersEnded())
	case *http2.DataFrame:
		return r.onData(f)
	case *http2.RSTStreamFrame:
		return r.onReset(f)
	case *http2.WindowUpdateFrame:
		return r.onWindowUpdate(f)
	case *http2.SettingsFrame:
		return r.onSettings(f)
	case *http2.PingFrame:
		r.onPing(f)
	case *http2.GoAwayFrame:
		r.onGoAway(f)
	case *http2.PushPromiseFrame:
		return &protocolError{http2.ErrCodeProtocol, "a push, which is disabled"}
	}
	return nil // PRIORITY and extensions
}

// stream returns the stream with that ID, or nil if it has ended: the server may
// have sent a frame before it saw our reset.
func (r *reader) stream(id uint32) (*stream, error) {
	if id%2 == 0 || id >= r.nextID {
		return nil, &protocolError{http2.ErrCodeProtocol, "a frame on a stream that was never opened"}
	}
	return r.streams[id], nil
}

// onHeaderFragment decodes even the header of a stream that has ended, since every
// block changes the decoder's table.
func (r *reader) onHeaderFragment(id uint32, fragment []byte, last bool) error {
	s, err := r.stream(id)
	if err != nil {
		return err
	}
	if r.header.compressed += len(fragment); r.header.compressed > MaxHeaderBytes {
		return &protocolError{http2.ErrCodeEnhanceYourCalm, "a header over 32 KiB"}
	}
	if _, err = r.decoder.Write(fragment); err == nil && last {
		err = r.decoder.Close()
	}
	if err != nil {
		return &protocolError{http2.ErrCodeCompression, "a header that cannot be decompressed"}
	}
	if !last || s == nil {
		return nil
	}
	switch err := s.takeHeader(&r.header); {
	case err != nil:
		r.reject(s, err)
	case r.header.endsStream:
		r.complete(s)
	case s.response.Status != 0 && s.wantsBody != nil && !s.wantsBody(s.response.Status, s.response.ContentType):
		time.AfterFunc(MaxDrainTime, func() { r.endDrain(id) })
	}
	return nil
}

func (r *reader) onData(f *http2.DataFrame) error {
	s, err := r.stream(f.StreamID)
	if err != nil {
		return err
	}
	r.refill(0, &r.received, f.Length)
	if s == nil {
		return nil
	}
	if len(f.Data()) > 0 {
		r.idleFrames = 0
	}
	if err := s.takeData(f.Data()); err != nil {
		r.reject(s, err)
	} else if f.StreamEnded() {
		r.complete(s)
	} else {
		r.refill(s.id, &s.received, f.Length)
	}
	return nil
}

// refill counts n bytes, padding included, against a window of ours.
func (r *reader) refill(id uint32, used *uint32, n uint32) {
	if *used += n; *used >= receiveWindow/2 {
		_ = r.framer.WriteWindowUpdate(id, *used)
		*used = 0
	}
}

// complete ends a stream whose response has ended.
func (r *reader) complete(s *stream) {
	r.idleFrames = 0
	if len(s.unsent) > 0 { // the server did not wait for the whole request
		r.reset(s, http2.ErrCodeCancel, s.checkLength())
	} else {
		r.finish(s, s.checkLength())
	}
}

// reject ends a stream whose response is of no use.
func (r *reader) reject(s *stream, err error) {
	code := http2.ErrCodeCancel
	if errors.Is(err, errMalformed) {
		code = http2.ErrCodeProtocol
	}
	r.reset(s, code, err)
}

func (r *reader) onReset(f *http2.RSTStreamFrame) error {
	s, err := r.stream(f.StreamID)
	switch {
	case s == nil:
	case f.ErrCode == http2.ErrCodeRefusedStream:
		r.finish(s, fmt.Errorf("%w (%v)", exchange.ErrUnprocessed, f.ErrCode))
	case f.ErrCode == http2.ErrCodeHTTP11Required:
		r.refusal = ErrHTTP1Required
		r.finish(s, r.refusal)
	default:
		r.finish(s, fmt.Errorf("the server reset the stream (%v)", f.ErrCode))
	}
	return err
}

var errWindowOverflow = &protocolError{http2.ErrCodeFlowControl, "a window that is too large"}

func (r *reader) onWindowUpdate(f *http2.WindowUpdateFrame) error {
	if f.StreamID == 0 {
		if r.sendWindow += int64(f.Increment); r.sendWindow > maxWindow {
			return errWindowOverflow
		}
	} else {
		s, err := r.stream(f.StreamID)
		if s == nil {
			return err
		}
		if s.credit += int64(f.Increment); r.streamWindow+s.credit > maxWindow {
			return errWindowOverflow
		}
	}
	r.writeBlocked()
	return nil
}

func (r *reader) onSettings(f *http2.SettingsFrame) error {
	if f.IsAck() {
		return nil
	}
	if !r.greeted {
		r.greeted, r.streamLimit = true, maxStreams // unless f has a limit
	}
	if err := f.ForeachSetting(r.apply); err != nil {
		return err
	}
	for _, s := range r.streams {
		if r.streamWindow+s.credit > maxWindow {
			return errWindowOverflow
		}
	}
	_ = r.framer.WriteSettingsAck()
	r.writeBlocked()
	return nil
}

func (r *reader) apply(s http2.Setting) error {
	if code, ok := errors.AsType[http2.ConnectionError](s.Valid()); ok {
		return &protocolError{http2.ErrCode(code), "an invalid setting"}
	}
	switch s.ID {
	case http2.SettingMaxConcurrentStreams:
		r.streamLimit = int(min(s.Val, maxStreams))
	case http2.SettingInitialWindowSize:
		r.streamWindow = int64(s.Val)
	case http2.SettingHeaderTableSize:
		r.encoder.SetMaxDynamicTableSizeLimit(s.Val) // our table only ever shrinks
	case http2.SettingEnablePush:
		if s.Val != 0 {
			return &protocolError{http2.ErrCodeProtocol, "an invalid setting"}
		}
	}
	return nil
}

func (r *reader) onPing(f *http2.PingFrame) {
	if !f.IsAck() {
		_ = r.framer.WritePing(true, f.Data)
	} else if acked := r.pings[f.Data]; acked != nil {
		delete(r.pings, f.Data)
		r.idleFrames = 0
		acked <- nil
	}
}

// onGoAway gives up the streams that the server will not process, and lets the others
// go on. A graceful server sends two: the first spares every stream, and the second
// names the last that it took.
func (r *reader) onGoAway(f *http2.GoAwayFrame) {
	if f.ErrCode == http2.ErrCodeHTTP11Required || errors.Is(r.refusal, ErrHTTP1Required) {
		r.refusal = ErrHTTP1Required
	} else {
		r.refusal = fmt.Errorf("%w (GOAWAY, %v)", exchange.ErrUnprocessed, f.ErrCode)
	}
	if f.ErrCode != http2.ErrCodeNo {
		r.hangUp = fmt.Errorf("%w (GOAWAY, %v)", errClosed, f.ErrCode)
	}
	for id, s := range r.streams {
		if id > f.LastStreamID || f.ErrCode == http2.ErrCodeHTTP11Required {
			r.finish(s, r.refusal)
		}
	}
}
