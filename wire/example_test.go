package wire_test

import (
	"fmt"
	"net"

	"github.com/dnsrelay/dnsrelay/wire"
)

func Example() {
	name, _ := wire.ParseName("example.com")
	msg := wire.Question{Name: name, Type: wire.TypeA}.AppendQuery(nil)

	var query wire.Query
	if !query.Parse(msg) || query.Flaw() != wire.NoError {
		return
	}
	var builder wire.Builder
	builder.Reset(wire.NoError, false)
	builder.Add(wire.AnswerSection, 0, wire.TypeA, 300, []byte{192, 0, 2, 1})
	reply := query.AppendReply(nil, wire.Reply{Answer: builder.Answer(nil), Age: 20, Limit: query.UDPLimit()})

	var response wire.Response
	if response.Parse(reply) == nil {
		rec := response.Records()[0]
		fmt.Println(response.Rcode(), rec.TTL, net.IP(reply[rec.Data:rec.End]))
	}
	// Output: NOERROR 280 192.0.2.1
}
