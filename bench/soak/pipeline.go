package main

import (
	"bytes"
	"context"
	"encoding/binary"
	"net"
	"sync"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

// A pipeline is a conn whose replies find their queries by ID: UDP, TCP or TLS.
type pipeline struct {
	socket    net.Conn
	datagrams bool

	mu      sync.Mutex
	waiting map[uint16]chan []byte

	broken chan struct{}
	err    error // set before broken is closed
}

func newPipeline(socket net.Conn, stray func([]byte)) *pipeline {
	p := &pipeline{socket: socket, waiting: map[uint16]chan []byte{}, broken: make(chan struct{})}
	_, p.datagrams = socket.(*net.UDPConn)
	go func() {
		p.err = p.receive(stray)
		close(p.broken)
	}()
	return p
}

func (p *pipeline) receive(stray func([]byte)) error {
	read := func() ([]byte, error) { return dnstest.ReadFrame(p.socket) }
	if p.datagrams {
		buf := make([]byte, dns.MaxMsgSize)
		read = func() ([]byte, error) {
			n, err := p.socket.Read(buf)
			return bytes.Clone(buf[:n]), err
		}
	}
	for {
		reply, err := read()
		if err != nil {
			return err
		}
		if !p.deliver(reply) {
			stray(reply)
		}
	}
}

func (p *pipeline) deliver(reply []byte) bool {
	if len(reply) < 2 {
		return false
	}
	id := binary.BigEndian.Uint16(reply)
	p.mu.Lock()
	defer p.mu.Unlock()
	waiter, ok := p.waiting[id]
	if ok {
		waiter <- reply
		delete(p.waiting, id)
	}
	return ok
}

// exchange leaves a query that it gives up on waiting, as a late reply is no stray.
func (p *pipeline) exchange(ctx context.Context, query []byte) ([]byte, error) {
	waiter := make(chan []byte, 1)
	p.mu.Lock()
	p.waiting[binary.BigEndian.Uint16(query)] = waiter
	p.mu.Unlock()
	if !p.datagrams {
		query = dnstest.Frame(query)
	}
	if _, err := p.socket.Write(query); err != nil {
		return nil, err
	}
	select {
	case reply := <-waiter:
		return reply, nil
	case <-p.broken:
		if len(waiter) > 0 {
			return <-waiter, nil
		}
		return nil, p.err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (p *pipeline) close() {
	p.socket.Close()
	<-p.broken
}
