package server

import (
	"bytes"
	"runtime"

	"github.com/dnsrelay/dnsrelay/internal/netx/udpio"
	"github.com/dnsrelay/dnsrelay/resolver"
	"github.com/dnsrelay/dnsrelay/wire"
)

// A udpListener serves one socket. Replies that are known at once go back as
// one batch, from the goroutine that read the queries.
type udpListener struct {
	server *Server
	conn   *udpio.Conn
	queue  *udpio.Queue // for the replies to misses

	names   []wire.Name
	writer  udpio.Writer
	replies []udpio.Message
	buf     []byte // holds the replies' data
}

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
		queries, err := reader.Read(conn)
		if err == nil {
			failures = 0
			s.opts.Resolver.Warm(l.namesToWarm(queries))
			l.answer(queries)
		} else if failures++; !s.pause(failures, err) {
			return
		}
	}
}

// namesToWarm takes each name as it stands, unchecked, since it is only a hint.
func (l *udpListener) namesToWarm(queries []udpio.Message) []wire.Name {
	if len(queries) == 1 {
		return nil
	}
	l.names = l.names[:0]
	for i := range queries {
		if msg := queries[i].Data; len(msg) > wire.HeaderSize {
			question := msg[wire.HeaderSize:]
			l.names = append(l.names, question[:bytes.IndexByte(question, 0)+1])
		}
	}
	return l.names
}

func (l *udpListener) answer(queries []udpio.Message) {
	s, replies, free, missed := l.server, l.replies, l.buf, false
	for i := range queries {
		query := &queries[i]
		client := query.Peer.AddrPort()
		s.trace(client, false, query.Data)
		reply, miss := s.opts.Resolver.Resolve(free[:0], resolver.Request{Message: query.Data, Client: client.Addr()})
		switch {
		case miss != nil:
			s.misses.start(job{miss: miss, to: l, peer: query.Peer})
			missed = true
		case reply != nil:
			s.trace(client, true, reply)
			replies = append(replies, udpio.Message{Data: reply, Peer: query.Peer})
			free = free[min(len(reply), len(free)):]
		}
	}
	if err := l.writer.Write(l.conn, replies); err != nil {
		s.sendFailed(err)
	}
	// In a burst the next read will not wait, so misses would pile up unstarted.
	if missed && len(queries) == udpio.BatchSize {
		runtime.Gosched()
	}
}

func (l *udpListener) deliver(reply []byte, peer udpio.Peer) {
	l.server.trace(peer.AddrPort(), true, reply)
	l.queue.Send(reply, peer)
}

// sendFailed logs quietly, since any client can cause it with a bad source address.
func (s *Server) sendFailed(err error) {
	s.opts.Logger.Debug("a reply could not be sent", "error", err)
}
