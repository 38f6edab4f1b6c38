package resolver_test

import (
	"context"
	"fmt"
	"log"
	"net"
	"strings"

	"github.com/dnsrelay/dnsrelay/cache"
	"github.com/dnsrelay/dnsrelay/hosts"
	"github.com/dnsrelay/dnsrelay/resolver"
	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

func Example() {
	var builder hosts.Builder
	if _, err := builder.AddTable("example", strings.NewReader("0.0.0.0 ads.example")); err != nil {
		log.Fatal(err)
	}
	r := resolver.New(resolver.Options{Hosts: builder.Build()})

	name, _ := wire.ParseName("ads.example")
	query := wire.Question{Name: name, Type: wire.TypeA}.AppendQuery(nil)
	reply, miss := r.Resolve(nil, resolver.Request{Message: query})
	if miss != nil {
		reply = miss.Finish(context.Background(), nil)
	}

	var response wire.Response
	if response.Parse(reply) == nil {
		fmt.Println(response.Rcode())
	}
	// Output: NXDOMAIN
}

// A caching forwarder from UDP to DNS over HTTPS. Try it with
// "dig -p 1053 @127.0.0.1 example.com".
func Example_forwarder() {
	addr, err := transport.ParseAddress("https://cloudflare-dns.com")
	if err != nil {
		log.Fatal(err)
	}
	upstream, err := transport.New(addr, transport.Options{})
	if err != nil {
		log.Fatal(err)
	}
	r := resolver.New(resolver.Options{Upstream: upstream, Cache: cache.New(cache.Options{MaxBytes: 32 << 20})})

	conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1), Port: 1053})
	if err != nil {
		log.Fatal(err)
	}
	for buf := make([]byte, wire.MaxSize); ; {
		n, client, err := conn.ReadFromUDPAddrPort(buf)
		if err != nil {
			log.Fatal(err)
		}
		reply, miss := r.Resolve(nil, resolver.Request{Message: buf[:n], Client: client.Addr()})
		if miss != nil {
			go func() { _, _ = conn.WriteToUDPAddrPort(miss.Finish(context.Background(), nil), client) }()
		} else if reply != nil {
			_, _ = conn.WriteToUDPAddrPort(reply, client)
		}
	}
}
