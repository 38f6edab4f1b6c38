package server

import (
	"bytes"
	"runtime"

	"github.com/dnsrelay/dnsrelay/internal/netx/udpio"
	"github.com/dnsrelay/dnsrelay/resolver"
	"github.com/dnsrelay/dnsrelay/wire"
)

// A udpListener serves one UDP socket. The goroutine that reads a batch of queries also
// sends the replies that are ready at once (cache hits and local answers), as one batch. A
// reply that needs an upstream is sent later, by a worker of the missPool.
type udpListener struct {
	server *Server
	conn   *udpio.Conn
	queue  *udpio.Queue // for the replies to misses

	// Reused for every batch, so that serving one allocates nothing.
	names   []wire.Name
	writer  udpio.Writer
	replies []udpio.Message
	buf     []byte // holds the replies' data
}

// serveUDP reads and answers batches of queries until the server stops.
func (s *Server) serveUDP(conn *udpio.Conn) {
	l := &udpListener{
		server:  s,
		conn:    conn,
		queue:   udpio.NewQueue(conn, s.sendFailed),
		replies: make([]udpio.Message, 0, udpio.BatchSize),
		buf:     make([]byte, udpio.BatchSize*wire.UDPSize),
	}
	reader := udpio.NewReader(readSize)
	for failures := 0; ; {
		err := reader.Serve(conn, func(queries []udpio.Message) {
			failures = 0
			if len(queries) > 1 {
				s.opts.Resolver.Warm(l.namesToWarm(queries))
			}
			l.answer(queries)
		})
		if failures++; !s.backOff(failures, err) {
			return
		}
	}
}

// namesToWarm returns the names that a batch asks for, so that the resolver can load their
// entries into the CPU's cache together instead of stalling on each in turn. The names
// are not validated, since a bad one only wastes a memory read.
func (l *udpListener) namesToWarm(queries []udpio.Message) []wire.Name {
	l.names = l.names[:0]
	for i := range queries {
		if msg := queries[i].Data; len(msg) > wire.HeaderSize {
			question := msg[wire.HeaderSize:]
			l.names = append(l.names, question[:bytes.IndexByte(question, 0)+1])
		}
	}
	return l.names
}

// answer resolves one batch. The replies are written one after another into l.buf.
func (l *udpListener) answer(queries []udpio.Message) {
	s, replies, free, missed := l.server, l.replies, l.buf, false
	for i := range queries {
		query := &queries[i]
		client := query.Peer.AddrPort()
		s.tracePacket(client, false, query.Data)
		reply, miss := s.opts.Resolver.Resolve(free[:0], resolver.Request{Message: query.Data, Client: client.Addr()})
		switch {
		case miss != nil:
			s.misses.start(job{miss: miss, to: l, peer: query.Peer})
			missed = true
		case reply != nil:
			s.tracePacket(client, true, reply)
			replies = append(replies, udpio.Message{Data: reply, Peer: query.Peer})
			free = free[min(len(reply), len(free)):]
		}
	}
	if err := l.writer.Write(l.conn, replies); err != nil {
		s.sendFailed(err)
	}
	// A full batch means that more queries are waiting, so the next read will not block.
	// Yield, or the workers that were just given misses would not get to run.
	if missed && len(queries) == udpio.BatchSize {
		runtime.Gosched()
	}
}

// sendReply implements replySender.
func (l *udpListener) sendReply(reply []byte, peer udpio.Peer) {
	l.server.tracePacket(peer.AddrPort(), true, reply)
	l.queue.Send(reply, peer)
}

// sendFailed logs at debug level only, since any client can cause the error with a bad
// source address.
func (s *Server) sendFailed(err error) {
	s.opts.Logger.Debug("a reply could not be sent", "error", err)
}
