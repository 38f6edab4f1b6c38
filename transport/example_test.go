package transport_test

import (
	"context"
	"fmt"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

func Example() {
	// A local server stands in for one such as https://cloudflare-dns.com.
	server, err := dnstest.Listen(dnstest.Options{Protocol: dnstest.UDP})
	if err != nil {
		panic(err)
	}
	defer server.Stop()

	addr, err := transport.ParseAddress(server.URL())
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
	fmt.Println(response.Rcode(), len(response.Records()))
	// Output: NOERROR 1
}
