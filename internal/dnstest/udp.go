package dnstest

import (
	"bytes"
	"context"
	"errors"
	"net"
	"net/netip"

	"github.com/miekg/dns"
)

// udpReadBuffer is large, so that a burst is lost only on purpose.
const udpReadBuffer = 4 << 20

func (s *Server) serveUDP(ctx context.Context, conn *net.UDPConn) {
	_ = conn.SetReadBuffer(udpReadBuffer)
	buf := make([]byte, dns.MaxMsgSize)
	for {
		n, from, err := conn.ReadFromUDPAddrPort(buf)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			continue
		}
		if !s.reachable(from) {
			s.history.record(func(stats *Stats) { stats.Ignored++ })
			continue
		}
		s.dispatch(&Query{Raw: bytes.Clone(buf[:n]), From: from, Network: "udp", ctx: ctx, send: func(msg []byte) {
			if s.reachable(from) {
				_, _ = conn.WriteToUDPAddrPort(msg, from)
			}
		}})
	}
}

// reachable notes peer, and reports whether datagrams pass between it and the server.
func (s *Server) reachable(peer netip.AddrPort) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	silenced, seen := s.peers[peer]
	if !seen {
		s.peers[peer] = false
	}
	return !s.silent && !silenced
}
