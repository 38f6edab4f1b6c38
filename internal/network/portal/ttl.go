package portal

import (
	"encoding/binary"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/wire"
)

// maxTTL is how many seconds a portal's answer may outlast the sign-in.
const maxTTL = 2

// shorten caps the TTLs of reply, and the time for which its denial may be cached.
func shorten(reply []byte) ([]byte, error) {
	var r wire.Response
	if err := r.Parse(reply); err != nil {
		return nil, err
	}
	var hasData, hasSOA bool
	for _, rec := range r.Records() {
		r.SetTTL(rec, min(rec.TTL, maxTTL))
		hasData = hasData || rec.Section == wire.AnswerSection && rec.Type == r.Question().Type
		if rec.Type == wire.TypeSOA && rec.End-rec.Data >= 4 {
			minimum := reply[rec.End-4 : rec.End]
			binary.BigEndian.PutUint32(minimum, min(binary.BigEndian.Uint32(minimum), maxTTL))
			hasSOA = true
		}
	}
	if hasData || hasSOA || !r.Rcode().IsAnswer() || r.IsReferral() {
		return reply, nil
	}
	return withSOA(reply)
}

// withSOA gives a denial a TTL. Routers often leave the SOA out, and each cache
// then picks a time of its own.
func withSOA(reply []byte) ([]byte, error) {
	var msg dns.Msg
	if err := msg.Unpack(reply); err != nil {
		return nil, err
	}
	msg.Ns = append(msg.Ns, &dns.SOA{
		Hdr: dns.RR_Header{Name: ".", Rrtype: dns.TypeSOA, Class: dns.ClassINET, Ttl: maxTTL},
		Ns:  "invalid.", Mbox: "invalid.", Minttl: maxTTL,
	})
	msg.Compress = true
	return msg.Pack()
}
