package dnssectest

import (
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

// A Tamper changes a reply on its way. It must do the same each time for one question.
type Tamper func(*dns.Msg)

// Proxy passes on the resolver's replies, after the tampers.
func (l *Lab) Proxy(tampers ...Tamper) dnstest.Handler {
	return func(q *dnstest.Query) {
		m := l.resolve(q.Msg)
		All(tampers...)(m)
		m.Compress = true
		q.Reply(m)
	}
}

func (l *Lab) resolve(query *dns.Msg) *dns.Msg {
	type key struct {
		dns.Question
		do bool
	}
	k := key{query.Question[0], query.IsEdns0() != nil && query.IsEdns0().Do()}
	reply, known := l.replies.Load(k)
	if !known {
		raw, err := exchange(l.resolver, dnstest.Pack(dnstest.NewQuery(k.Name, k.Qtype).SetEdns0(dns.DefaultMsgSize, k.do)))
		if err != nil {
			return new(dns.Msg).SetRcode(query, dns.RcodeServerFailure)
		}
		reply, _ = l.replies.LoadOrStore(k, raw)
	}
	m, err := unpack(reply.([]byte))
	if err != nil {
		return new(dns.Msg).SetRcode(query, dns.RcodeServerFailure)
	}
	m.Id, m.CheckingDisabled = query.Id, query.CheckingDisabled
	return m
}

// All applies each tamper in turn.
func All(tampers ...Tamper) Tamper {
	return func(m *dns.Msg) {
		for _, tamper := range tampers {
			tamper(m)
		}
	}
}

// On tampers only with the replies to one question.
func On(question string, tampers ...Tamper) Tamper {
	q := parseQuestion(question)
	return func(m *dns.Msg) {
		if got := m.Question[0]; got.Qtype == q.Qtype && strings.EqualFold(got.Name, q.Name) {
			All(tampers...)(m)
		}
	}
}

// Replay puts the true reply to another question in a reply's place.
func (l *Lab) Replay(question string) Tamper {
	return func(m *dns.Msg) {
		other := l.resolve(dnstest.Unpack(Query(question + " +do")))
		m.Rcode, m.Answer, m.Ns = other.Rcode, other.Answer, other.Ns
	}
}

// Answer replaces a reply with these records.
func Answer(records ...dns.RR) Tamper {
	return func(m *dns.Msg) { m.Rcode, m.Answer, m.Ns = dns.RcodeSuccess, clone(records), nil }
}

// Deny replaces a reply with an empty one that has these authority records.
func Deny(rcode int, authority ...dns.RR) Tamper {
	return func(m *dns.Msg) { m.Rcode, m.Answer, m.Ns = rcode, nil, clone(authority) }
}

// Rcode changes the code alone.
func Rcode(rcode int) Tamper { return func(m *dns.Msg) { m.Rcode = rcode } }

// AddAnswer appends to the answer section.
func AddAnswer(records ...dns.RR) Tamper {
	return func(m *dns.Msg) { m.Answer = append(m.Answer, clone(records)...) }
}

// AddAuthority appends to the authority section.
func AddAuthority(records ...dns.RR) Tamper {
	return func(m *dns.Msg) { m.Ns = append(m.Ns, clone(records)...) }
}

// Drop removes the records of some types, and their signatures.
func Drop(types ...uint16) Tamper {
	return dropIf(func(rr dns.RR) bool {
		return slices.Contains(types, typeOf(rr)) || slices.Contains(types, rr.Header().Rrtype)
	})
}

// Unsign removes the signatures over some types.
func Unsign(types ...uint16) Tamper {
	return dropIf(func(rr dns.RR) bool { return rr.Header().Rrtype == dns.TypeRRSIG && slices.Contains(types, typeOf(rr)) })
}

func dropIf(unwanted func(dns.RR) bool) Tamper {
	return func(m *dns.Msg) {
		m.Answer, m.Ns = slices.DeleteFunc(m.Answer, unwanted), slices.DeleteFunc(m.Ns, unwanted)
	}
}

// Each edits the answer and authority records that are a T.
func Each[T dns.RR](edit func(T)) Tamper {
	return func(m *dns.Msg) {
		for _, rr := range slices.Concat(m.Answer, m.Ns) {
			if rr, ok := rr.(T); ok {
				edit(rr)
			}
		}
	}
}

// Rename gives the answer's records the name that was asked.
func Rename(m *dns.Msg) {
	for _, rr := range m.Answer {
		rr.Header().Name = m.Question[0].Name
	}
}

// typeOf returns a record's type, or the type that it signs.
func typeOf(rr dns.RR) uint16 {
	if sig, ok := rr.(*dns.RRSIG); ok {
		return sig.TypeCovered
	}
	return rr.Header().Rrtype
}

func isProof(rr dns.RR) bool { return typeOf(rr) == dns.TypeNSEC || typeOf(rr) == dns.TypeNSEC3 }

func clone(records []dns.RR) (copies []dns.RR) {
	for _, rr := range records {
		copies = append(copies, dns.Copy(rr))
	}
	return copies
}
