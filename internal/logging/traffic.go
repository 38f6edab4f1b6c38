package logging

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/hex"
	"io"
	"log/slog"
	"net/netip"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/wire"
)

// The hooks below are nil when their level is off, so that a query pays nothing.

// ClientPacketHook returns the function that dumps clients' packets, at trace level.
func (l *Logger) ClientPacketHook() func(client netip.AddrPort, sent bool, msg []byte) {
	if l.opts.Level > LevelTrace {
		return nil
	}
	return func(client netip.AddrPort, sent bool, msg []byte) { l.dump(packet{peer: client.String()}, sent, msg) }
}

// UpstreamPacketHook returns the function that dumps upstreams' packets, at trace level.
func (l *Logger) UpstreamPacketHook() func(upstream string, sent bool, msg []byte) {
	if l.opts.Level > LevelTrace {
		return nil
	}
	return func(upstream string, sent bool, msg []byte) {
		l.dump(packet{peer: upstream, upstream: true}, sent, msg)
	}
}

// Milliseconds returns d as JSON output gives it, exact to a microsecond.
func Milliseconds(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }

// Covers reports whether the debug and trace lines about name are wanted.
func (l *Logger) Covers(name wire.Name) bool {
	return l.opts.Domain == nil || len(name) > 0 && name.Within(l.opts.Domain)
}

// identify fills in what msg says of p, and returns the name that it is about.
func (p *packet) identify(msg []byte) wire.Name {
	if len(msg) < wire.HeaderSize {
		return nil
	}
	p.id = binary.BigEndian.Uint16(msg)
	var (
		query wire.Query
		reply wire.Response
		q     wire.Question
	)
	if query.Parse(msg) {
		q = query.Question()
	} else {
		_ = reply.Parse(msg) // a fault behind the question does not matter
		q = reply.Question()
	}
	p.question = asked{string(q.Name), uint16(q.Type)}
	return q.Name
}

func (l *Logger) dump(p packet, sent bool, msg []byte) {
	if !l.Covers(p.identify(msg)) {
		return
	}
	title, side, numberOf := "packet received", "client", l.numbers.ofReply
	if sent {
		title = "packet sent"
	}
	if p.upstream {
		side = "upstream"
	}
	if sent == p.upstream {
		numberOf = l.numbers.ofQuery
	}
	attrs := []slog.Attr{slog.String(side, p.peer), slog.Int("bytes", len(msg))}
	if number := numberOf(p); number != 0 {
		attrs = append(attrs, slog.Uint64("query", number))
	}
	if l.opts.JSON {
		attrs = append(attrs, slog.String("hex", hex.EncodeToString(msg)), slog.String("decoded", decode(msg)))
		l.LogAttrs(context.Background(), LevelTrace, title, attrs...)
		return
	}
	// The title and the dump go out in one write, so that no other line comes between
	// them. The dump is indented, so that text in a packet cannot pose as a log line.
	var entry bytes.Buffer
	slog.New(l.format(&entry)).LogAttrs(context.Background(), LevelTrace, title, attrs...)
	for line := range strings.SplitSeq(hex.Dump(msg)+decode(msg), "\n") {
		if line != "" {
			entry.WriteString("    " + Printable(line) + "\n")
		}
	}
	var out io.Writer = l.out
	if l.journal {
		out = priorityWriter{out, priorityDebug}
	}
	_, _ = entry.WriteTo(out) // a write to the queue never fails
}

func decode(msg []byte) string {
	var m dns.Msg
	if err := m.Unpack(msg); err != nil {
		return ";; cannot be decoded: " + err.Error()
	}
	return m.String()
}
