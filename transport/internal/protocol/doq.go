package protocol

import (
	"context"
	"encoding/binary"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/dnsrelay/dnsrelay/transport/internal/exchange"
)

const (
	// Error codes of RFC 9250, section 4.3.
	doqNoError          = 0
	doqRequestCancelled = 3

	// streamEndTimeout is how long a stream may stay open after its reply.
	streamEndTimeout = time.Second
)

// newDoQ returns a Transport for DNS over QUIC (RFC 9250).
func newDoQ(cfg Config) (exchange.Transport, error) {
	return newQUICPool(cfg, maxStreamConns, quicProtocol{
		noError: doqNoError,
		start:   func(c *quic.Conn) quicExchange { return doqConn{c, cfg.tap, make(chan struct{}, 1)}.exchange },
	}), nil
}

// A doqConn gives each query a stream of its own.
type doqConn struct {
	conn *quic.Conn
	tap  tapFunc
	turn chan struct{} // a lock that a context can stop waiting for
}

func (c doqConn) exchange(ctx context.Context, query []byte, opened func()) ([]byte, error) {
	msg := exchange.PadWithZeroID(query)
	frame := binary.BigEndian.AppendUint16(make([]byte, 0, lengthPrefix+len(msg)), uint16(len(msg)))
	frame = append(frame, msg...)

	// Streams are written in the order of their IDs. Knot DNS drops a connection on
	// which they first appear in another.
	select {
	case c.turn <- struct{}{}:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	stream, err := c.conn.OpenStreamSync(ctx)
	if err != nil {
		<-c.turn
		return nil, err
	}
	opened()
	cancel := func() {
		stream.CancelWrite(doqRequestCancelled)
		stream.CancelRead(doqRequestCancelled)
	}
	defer context.AfterFunc(ctx, cancel)()
	c.tap(true, msg)
	// A failed write shows in the read, unless the server has replied all the same.
	_, _ = stream.Write(frame)
	_ = stream.Close()
	<-c.turn

	reply, err := readFrame(stream)
	if err != nil {
		cancel()
		return nil, err
	}
	go awaitEnd(stream)
	c.tap(false, reply)
	return exchange.SoleReply(query, reply)
}

// awaitEnd frees a stream that has given its reply. To cancel it just before its
// end arrives would count against a server's limit on cancellations.
func awaitEnd(stream *quic.Stream) {
	_ = stream.SetReadDeadline(time.Now().Add(streamEndTimeout))
	_, _ = stream.Read(make([]byte, 1))
	stream.CancelRead(doqRequestCancelled)
}
