package dnstest

import (
	"net"
	"strings"

	"github.com/miekg/dns"
)

// The addresses in an [EchoReply].
const (
	EchoIPv4 = "192.0.2.1"
	EchoIPv6 = "2001:db8::1"
)

// NewQuery returns a recursive query with a random ID and no EDNS.
func NewQuery(name string, qtype uint16) *dns.Msg {
	return new(dns.Msg).SetQuestion(dns.Fqdn(name), qtype)
}

// PackQuery returns a packed [NewQuery] that advertises 1232 bytes with EDNS.
func PackQuery(name string, qtype uint16) []byte {
	return Pack(NewQuery(name, qtype).SetEdns0(1232, false))
}

// NewReply returns a reply to query, with OPT if it has one. The answers are
// in zone file syntax, and the owner "@" is the name asked: "@ 60 A 192.0.2.7".
// It panics on a bad record.
func NewReply(query *dns.Msg, answers ...string) *dns.Msg {
	m := new(dns.Msg).SetReply(query)
	m.RecursionAvailable, m.Compress = true, true
	for _, text := range answers {
		rest, asked := strings.CutPrefix(text, "@ ")
		if !asked {
			m.Answer = append(m.Answer, RR(text))
		} else if len(query.Question) > 0 {
			rr := RR(". " + rest)
			rr.Header().Name = query.Question[0].Name
			m.Answer = append(m.Answer, rr)
		}
	}
	if opt := query.IsEdns0(); opt != nil {
		m.SetEdns0(1232, opt.Do())
	}
	return m
}

// EchoReply answers any name, with TTL 300: A with [EchoIPv4], AAAA with
// [EchoIPv6], TXT with the name itself, and other types with only an SOA.
func EchoReply(query *dns.Msg) *dns.Msg {
	m := NewReply(query)
	if len(query.Question) != 1 {
		m.Rcode = dns.RcodeFormatError
		return m
	}
	question := query.Question[0]
	header := dns.RR_Header{Name: question.Name, Rrtype: question.Qtype, Class: dns.ClassINET, Ttl: 300}
	switch question.Qtype {
	case dns.TypeA:
		m.Answer = []dns.RR{&dns.A{Hdr: header, A: net.ParseIP(EchoIPv4)}}
	case dns.TypeAAAA:
		m.Answer = []dns.RR{&dns.AAAA{Hdr: header, AAAA: net.ParseIP(EchoIPv6)}}
	case dns.TypeTXT:
		m.Answer = []dns.RR{&dns.TXT{Hdr: header, Txt: []string{question.Name}}}
	default:
		m.Ns = []dns.RR{RR(". 300 SOA ns.test. admin.test. 1 3600 600 86400 300")}
	}
	return m
}

// RR parses a record in zone file syntax. It panics on a bad one.
func RR(text string) dns.RR { return must(dns.NewRR(text)) }

// Pack returns the bytes of m. It panics if m cannot be packed.
func Pack(m *dns.Msg) []byte { return must(m.Pack()) }

// Unpack parses a message. It panics on a bad one; see [Parse] for the bytes under test.
func Unpack(msg []byte) *dns.Msg {
	m := new(dns.Msg)
	return must(m, m.Unpack(msg))
}

func must[T any](value T, err error) T {
	if err != nil {
		panic("dnstest: " + err.Error())
	}
	return value
}
