package logging

import (
	"bytes"
	"context"
	"encoding/hex"
	"io"
	"log/slog"
	"net/netip"
	"strings"
	"time"

	"github.com/miekg/dns"
)

// The hooks below are nil when their level is off, so that a query pays nothing.

// ClientPacketHook returns the function that dumps clients' packets, at trace level.
func (l *Logger) ClientPacketHook() func(client netip.AddrPort, sent bool, msg []byte) {
	if l.opts.Level > LevelTrace {
		return nil
	}
	return func(client netip.AddrPort, sent bool, msg []byte) { l.packet("client", client.String(), sent, msg) }
}

// UpstreamPacketHook returns the function that dumps upstreams' packets, at trace level.
func (l *Logger) UpstreamPacketHook() func(upstream string, sent bool, msg []byte) {
	if l.opts.Level > LevelTrace {
		return nil
	}
	return func(upstream string, sent bool, msg []byte) { l.packet("upstream", upstream, sent, msg) }
}

// Milliseconds returns d as JSON output gives it, exact to a microsecond.
func Milliseconds(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }

func (l *Logger) packet(side, peer string, sent bool, msg []byte) {
	title := "packet received"
	if sent {
		title = "packet sent"
	}
	attrs := []slog.Attr{slog.String(side, peer), slog.Int("bytes", len(msg))}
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
