package transport_test

import (
	"context"
	"fmt"
	"net"
	"time"

	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

func Example() {
	// A local server stands in for one such as https://cloudflare-dns.com.
	server, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		panic(err)
	}
	defer server.Close()
	go serveNXDomain(server)

	addr, err := transport.ParseAddress(server.LocalAddr().String())
	if err != nil {
		panic(err)
	}
	upstream, err := transport.New(addr, transport.Options{})
	if err != nil {
		panic(err)
	}
	defer upstream.Close()

	ctx, cancel := context.WithTimeout(context.Background(), 4*time.Second)
	defer cancel()
	name, _ := wire.ParseName("example.com")
	reply, err := upstream.Exchange(ctx, wire.Question{Name: name, Type: wire.TypeA}.AppendQuery(nil))
	if err != nil {
		panic(err)
	}
	var response wire.Response
	if err := response.Parse(reply); err != nil {
		panic(err)
	}
	fmt.Println(response.Rcode())
	// Output: NXDOMAIN
}

func serveNXDomain(conn net.PacketConn) {
	var builder wire.Builder
	builder.Reset(wire.NXDomain, false)
	for buf := make([]byte, wire.MaxQuerySize); ; {
		n, client, err := conn.ReadFrom(buf)
		if err != nil {
			return
		}
		var query wire.Query
		if query.Parse(buf[:n]) {
			_, _ = conn.WriteTo(query.AppendReply(nil, wire.Reply{Answer: builder.Answer(nil), Limit: query.UDPLimit()}), client)
		}
	}
}
