package dns64

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"net"
	"net/netip"
	"slices"
	"strconv"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/netx/rrttl"
	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

var errTooLarge = errors.New("the answer is too large for DNS64")

// A response is an upstream's reply. Its records are read one by one, so that an
// odd one which is not needed does no harm.
type response struct {
	wire.Response
	msg []byte
}

// parse reports whether msg is a whole reply.
func (r *response) parse(msg []byte) bool {
	r.msg = msg
	return r.Parse(msg) == nil && !r.Truncated()
}

func exchange(ctx context.Context, to transport.Transport, question wire.Question) (*response, error) {
	reply, err := to.Exchange(ctx, question.AppendQuery(nil))
	if err != nil {
		return nil, err
	}
	r := new(response)
	if !r.parse(reply) || r.Rcode() == wire.NoError && r.IsReferral() {
		return nil, fmt.Errorf("the reply for %s is malformed, truncated or a referral", question.Name)
	}
	return r, nil
}

// addresses yields the addresses in the answer's records of type t.
func (r *response) addresses(t wire.Type) iter.Seq[netip.Addr] {
	return func(yield func(netip.Addr) bool) {
		for _, rec := range r.Records() {
			if rec.Section == wire.AnswerSection && rec.Class == dns.ClassINET && rec.Type == t && !yield(toAddr(r.msg[rec.Data:rec.End])) {
				return
			}
		}
	}
}

// records returns the well-formed records of the given types in a section.
func (r *response) records(section wire.Section, types ...wire.Type) (found []dns.RR) {
	for _, rec := range r.Records() {
		if rec.Section != section || rec.Class != dns.ClassINET || rec.Data == rec.End || !slices.Contains(types, rec.Type) {
			continue
		}
		if rr, _, err := dns.UnpackRR(r.msg, rec.Start); err == nil {
			rr.Header().Ttl = rrttl.Valid(rec.TTL)
			found = append(found, rr)
		}
	}
	return found
}

func (r *response) outcome() wire.Answer { return outcome(r.Rcode(), r.ExtendedErrors()) }

// outcome returns an answer without records, and without AD.
func outcome(code wire.Rcode, reasons []wire.ExtendedError) wire.Answer {
	var b wire.Builder
	b.Reset(code, false)
	for _, reason := range reasons {
		b.AddError(reason)
	}
	return b.Answer(nil)
}

// pack returns the reply to q that has the given outcome and records.
func pack(q *wire.Query, outcome wire.Answer, answer, authority []dns.RR) ([]byte, error) {
	var m dns.Msg
	if err := m.Unpack(q.AppendReply(nil, wire.Reply{Answer: outcome, Limit: wire.MaxSize})); err != nil {
		return nil, err
	}
	m.Answer, m.Ns, m.Compress = answer, authority, true
	reply, err := m.Pack()
	if len(reply) > wire.MaxSize {
		return nil, errTooLarge
	}
	return reply, err
}

func header(owner string, t wire.Type, ttl uint32) dns.RR_Header {
	return dns.RR_Header{Name: owner, Rrtype: uint16(t), Class: dns.ClassINET, Ttl: ttl}
}

// toAddr returns the zero Addr for data of the wrong size.
func toAddr(ip net.IP) netip.Addr {
	addr, _ := netip.AddrFromSlice(ip)
	return addr
}

func reverseName(ip4 netip.Addr) (name wire.Name) {
	for _, octet := range slices.Backward(ip4.AsSlice()) {
		label := strconv.Itoa(int(octet))
		name = append(append(name, byte(len(label))), label...)
	}
	return append(name, "\x07in-addr\x04arpa\x00"...)
}
