package cache_test

import (
	"fmt"
	"time"

	"github.com/dnsrelay/dnsrelay/cache"
	"github.com/dnsrelay/dnsrelay/wire"
)

func Example() {
	var builder wire.Builder
	builder.Reset(wire.NXDomain, false)
	name, _ := wire.ParseName("gone.example.com")
	key := cache.Key{Question: wire.Question{Name: name, Type: wire.TypeA}}

	c := cache.New(cache.Options{MaxBytes: 1 << 20})
	c.Put(key, builder.Answer(nil), time.Minute)
	if hit, ok := c.Get(key); ok {
		fmt.Println(hit.Answer.Rcode())
	}
	fmt.Println(c.Flush(name.Parent()), "flushed")
	// Output:
	// NXDOMAIN
	// 1 flushed
}
