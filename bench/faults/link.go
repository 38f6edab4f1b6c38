package main

import (
	"bytes"
	"context"
	"errors"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/dnsrelay/dnsrelay/bench/internal/load"
)

const (
	maxPacket = 64 << 10
	// linkQueue is the most packets under way in one direction of one flow.
	linkQueue = 1024
)

// A link carries TCP and UDP to a server, each way after a delay. A slow handler
// would not do: TLS handshakes, PINGs and QUIC's acknowledgements would stay
// instant. Only TCP's own handshake still is.
type link struct {
	server  netip.AddrPort
	delay   time.Duration
	streams *net.TCPListener
	packets *net.UDPConn

	open    context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup
}

func newLink(server netip.AddrPort, delay time.Duration) (*link, error) {
	l := &link{server: server, delay: delay}
	if err := l.bind(); err != nil {
		return nil, err
	}
	l.open, l.cancel = context.WithCancel(context.Background())
	l.running.Go(l.carryStreams)
	l.running.Go(l.carryPackets)
	return l, nil
}

// bind finds a port that is free for both TCP and UDP.
func (l *link) bind() (err error) {
	for range 20 {
		if l.streams, err = net.ListenTCP("tcp", &net.TCPAddr{IP: l.server.Addr().AsSlice()}); err != nil {
			return err
		}
		same := l.streams.Addr().(*net.TCPAddr).AddrPort()
		if l.packets, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(same)); err == nil {
			return nil
		}
		l.streams.Close()
	}
	return err
}

func (l *link) addr() string { return l.streams.Addr().String() }

func (l *link) close() {
	l.cancel()
	l.streams.Close()
	l.packets.Close()
	l.running.Wait()
}

// dial returns a connection to the server that ends with the link.
func (l *link) dial(network string) (net.Conn, error) {
	conn, err := net.Dial(network, l.server.String())
	if err == nil {
		context.AfterFunc(l.open, func() { conn.Close() })
	}
	return conn, err
}

func (l *link) carryStreams() {
	for {
		near, err := l.streams.Accept()
		if err != nil {
			return
		}
		far, err := l.dial("tcp")
		if err != nil {
			near.Close()
			continue
		}
		l.running.Go(func() { pump(near, l.newLane(far.Write, far.Close)) })
		l.running.Go(func() { pump(far, l.newLane(near.Write, near.Close)) })
	}
}

// carryPackets gives each source its own socket toward the server, as a NAT does.
func (l *link) carryPackets() {
	flows := map[netip.AddrPort]lane{}
	defer func() {
		for _, out := range flows {
			close(out)
		}
	}()
	buf := make([]byte, maxPacket)
	for {
		n, from, err := l.packets.ReadFromUDPAddrPort(buf)
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			continue
		}
		if flows[from] == nil {
			far, err := l.dial("udp")
			if err != nil {
				continue
			}
			flows[from] = l.newLane(far.Write, far.Close)
			back := func(p []byte) (int, error) { return l.packets.WriteToUDPAddrPort(p, from) }
			l.running.Go(func() { pump(far, l.newLane(back, func() error { return nil })) })
		}
		flows[from].send(buf[:n])
	}
}

// A lane is one direction of one flow. It keeps the order of its packets.
type lane chan<- packet

type packet struct {
	data []byte
	sent time.Time
}

// newLane returns a lane that calls end once it is closed and empty.
func (l *link) newLane(write func([]byte) (int, error), end func() error) lane {
	queue := make(chan packet, linkQueue)
	l.running.Go(func() {
		for p := range queue {
			load.Sleep(l.open, l.delay-time.Since(p.sent))
			_, _ = write(p.data) // the other direction notices a peer that has gone
		}
		_ = end()
	})
	return queue
}

func (out lane) send(data []byte) { out <- packet{bytes.Clone(data), time.Now()} }

func pump(from net.Conn, out lane) {
	defer close(out)
	buf := make([]byte, maxPacket)
	for {
		n, err := from.Read(buf)
		if err != nil {
			return
		}
		out.send(buf[:n])
	}
}
