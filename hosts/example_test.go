package hosts_test

import (
	"fmt"
	"log"
	"strings"

	"github.com/dnsrelay/dnsrelay/hosts"
	"github.com/dnsrelay/dnsrelay/wire"
)

func Example() {
	const table = `192.168.1.10 nas.lan
0.0.0.0 *.ads.example
192.168.1.300 printer.lan`

	var builder hosts.Builder
	report, err := builder.AddTable("home.txt", strings.NewReader(table))
	if err != nil {
		log.Fatal(err)
	}
	for _, p := range report.Problems {
		fmt.Printf("skipped line %d: %s\n", p.Line, p.Reason)
	}
	trie := builder.Build()

	for _, text := range []string{"nas.lan", "img.ads.example", "example.com"} {
		name, err := wire.ParseName(text)
		if err != nil {
			log.Fatal(err)
		}
		switch m := trie.Lookup(name, wire.TypeA); {
		case m.Blocked():
			fmt.Printf("%s is blocked by %s:%d\n", name, m.Source(), m.Line())
		case m.Addrs() != nil:
			fmt.Println(name, "is at", m.Addrs())
		default:
			fmt.Println(name, "is not listed")
		}
	}
	// Output:
	// skipped line 3: the IP address is not valid
	// nas.lan is at [192.168.1.10]
	// img.ads.example is blocked by home.txt:2
	// example.com is not listed
}
