package server

import (
	"bytes"
	"encoding/binary"
	"io"
	"net"
	"slices"
	"testing"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/resolver"
)

// FuzzStream checks that however a client's bytes are cut into reads, each
// whole message among them gets the reply that it would get alone.
func FuzzStream(f *testing.F) {
	one := dnstest.Frame(query("localhost."))
	f.Add(slices.Concat(one, one, one[:9]), uint16(0))
	f.Add(slices.Concat(dnstest.Frame(nil), dnstest.Frame(make([]byte, 2*readSize)), one), uint16(1000))
	r := resolver.New(resolver.Options{}) // which has no upstream to wait for
	s := newServer(new(sockets), Options{Resolver: r})
	f.Fuzz(func(t *testing.T, data []byte, piece uint16) {
		client := &scriptedClient{unread: data, piece: int(piece) + 1}
		newTCPConn(s, client, nil).serve()

		var want []byte
		for len(data) >= lengthSize {
			length := int(binary.BigEndian.Uint16(data))
			if data = data[lengthSize:]; len(data) < min(length, readSize) {
				break
			}
			if reply, _ := r.Resolve(nil, resolver.Request{Message: data[:min(length, readSize)], Stream: true}); reply != nil {
				want = append(want, dnstest.Frame(reply)...)
			}
			data = data[min(length, len(data)):]
		}
		if !bytes.Equal(client.received, want) {
			t.Fatalf("got %x, want %x", client.received, want)
		}
	})
}

// A scriptedClient sends its bytes in pieces, and then closes its half.
type scriptedClient struct {
	net.Conn
	unread, received []byte
	piece            int
}

func (c *scriptedClient) Read(b []byte) (int, error) {
	if len(c.unread) == 0 {
		return 0, io.EOF
	}
	n := copy(b, c.unread[:min(c.piece, len(c.unread))])
	c.unread = c.unread[n:]
	return n, nil
}

func (c *scriptedClient) Write(b []byte) (int, error) {
	c.received = append(c.received, b...)
	return len(b), nil
}

func (*scriptedClient) Close() error                     { return nil }
func (*scriptedClient) RemoteAddr() net.Addr             { return nil }
func (*scriptedClient) SetDeadline(time.Time) error      { return nil }
func (*scriptedClient) SetReadDeadline(time.Time) error  { return nil }
func (*scriptedClient) SetWriteDeadline(time.Time) error { return nil }
