package dns64

import (
	"context"
	"encoding/binary"
	"net/netip"
	"slices"
	"sync"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/netx/addrclass"
	"github.com/dnsrelay/dnsrelay/internal/netx/arpa"
	"github.com/dnsrelay/dnsrelay/internal/netx/ede"
	"github.com/dnsrelay/dnsrelay/internal/netx/nat64"
	"github.com/dnsrelay/dnsrelay/internal/netx/rrttl"
	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

// defaultTTL bounds a synthesized record if no SOA does (RFC 6147, section 5.1.7).
const defaultTTL = 600

// The pools keep a query that is only passed on from allocating.
var (
	queries   = sync.Pool{New: func() any { return new(wire.Query) }}
	responses = sync.Pool{New: func() any { return new(response) }}
)

type synthesizer struct {
	next             transport.Transport
	prefix           netip.Prefix
	rebindProtection bool
}

// New returns next with DNS64 under prefix, or next itself for the zero Prefix.
// Closing it closes next.
func New(next transport.Transport, prefix netip.Prefix, rebindProtection bool) transport.Transport {
	if !prefix.IsValid() {
		return next
	}
	return &synthesizer{next, prefix, rebindProtection}
}

func (s *synthesizer) Close() error { return s.next.Close() }

func (s *synthesizer) Exchange(ctx context.Context, query []byte) ([]byte, error) {
	q := queries.Get().(*wire.Query)
	defer queries.Put(q)
	if !q.Parse(query) || q.Flaw() != wire.NoError {
		return s.next.Exchange(ctx, query)
	}
	switch asked := q.Question(); {
	case asked.DO && asked.CD: // it would find our records bogus (RFC 6147, section 5.5)
	case isIPv4Only(asked):
		return s.answerIPv4Only(ctx, q)
	case asked.Type == wire.TypeAAAA:
		return s.answerAAAA(ctx, q, query)
	case asked.Type == wire.TypePTR:
		_, ip := arpa.Parse(asked.Name)
		if ip4, ok := nat64.Extract(s.prefix, ip); ok {
			return s.answerPTR(ctx, q, ip4)
		}
	}
	return s.next.Exchange(ctx, query)
}

func (s *synthesizer) answerAAAA(ctx context.Context, q *wire.Query, query []byte) ([]byte, error) {
	reply, err := s.next.Exchange(ctx, query)
	if err != nil {
		return nil, err
	}
	r := responses.Get().(*response)
	defer responses.Put(r)
	if !r.parse(reply) || r.isFinal() {
		return reply, nil
	}
	var native, translated, excluded int
	for ip := range r.addresses(wire.TypeAAAA) {
		if _, ok := nat64.Extract(s.prefix, ip); s.excludes(ip) {
			excluded++
		} else if ok {
			translated++ // the upstream does DNS64 too
		} else {
			native++
		}
	}
	if native+translated == 0 {
		if synthesized, err := s.synthesize(ctx, q, r.negativeTTL()); synthesized != nil || err != nil {
			return synthesized, err
		}
	} else if native == 0 {
		s.spare(ctx)
	}
	if excluded == 0 {
		return reply, nil
	}
	kept := slices.DeleteFunc(r.records(wire.AnswerSection, wire.TypeCNAME, wire.TypeDNAME, wire.TypeAAAA), func(rr dns.RR) bool {
		aaaa, ok := rr.(*dns.AAAA)
		return ok && s.excludes(toAddr(aaaa.AAAA))
	})
	return pack(q, r.outcome(), kept, nil)
}

// excludes reports whether an upstream's AAAA is not to be used (RFC 6147, section 5.1.4).
func (s *synthesizer) excludes(ip netip.Addr) bool {
	ip4, _ := nat64.Extract(s.prefix, ip)
	return ip.Is4In6() || s.rebindProtection && addrclass.IsRebindTarget(ip4)
}

// synthesize answers q from the name's A records. It returns nil, nil if none can
// be embedded.
func (s *synthesizer) synthesize(ctx context.Context, q *wire.Query, maxTTL uint32) ([]byte, error) {
	r, trace, err := s.ask(ctx, q, q.Question().Name, wire.TypeA)
	switch {
	case err != nil:
		return nil, err
	case !r.Rcode().IsAnswer():
		// An empty answer would be cached, and keep the name out of reach.
		adopt(ctx, trace)
		return pack(q, r.outcome(), nil, nil)
	case r.isFinal():
		return nil, nil
	}
	var embedded []dns.RR
	for _, rr := range r.records(wire.AnswerSection, wire.TypeA) {
		if ip := s.embed(toAddr(rr.(*dns.A).A)); ip.IsValid() {
			embedded = append(embedded, &dns.AAAA{Hdr: header(rr.Header().Name, wire.TypeAAAA, min(rr.Header().Ttl, maxTTL)), AAAA: ip.AsSlice()})
		}
	}
	if len(embedded) == 0 {
		return nil, nil
	}
	adopt(ctx, trace)
	s.spare(ctx)
	return pack(q, r.outcome(), append(r.records(wire.AnswerSection, wire.TypeCNAME, wire.TypeDNAME), embedded...), nil)
}

func (s *synthesizer) embed(ip4 netip.Addr) netip.Addr {
	if s.rebindProtection && addrclass.IsRebindTarget(ip4) {
		return netip.Addr{}
	}
	return nat64.Embed(s.prefix, ip4)
}

// spare exempts from rebind protection a reply whose addresses all lead through
// the translator to public ones.
func (s *synthesizer) spare(ctx context.Context) {
	if trace := transport.ContextTrace(ctx); trace != nil && s.rebindProtection {
		trace.AllowPrivate = true
	}
}

// answerPTR leads q to the reverse name of ip4 (RFC 6147, section 5.3.1).
func (s *synthesizer) answerPTR(ctx context.Context, q *wire.Query, ip4 netip.Addr) ([]byte, error) {
	owner := dns.Fqdn(q.Question().Name.String())
	switch {
	case slices.Contains(ipv4OnlyAddresses, ip4):
		return pack(q, wire.Answer{}, []dns.RR{&dns.PTR{Hdr: header(owner, wire.TypePTR, defaultTTL), Ptr: dns.Fqdn(ipv4Only.String())}}, nil)
	case addrclass.IsPrivate(ip4): // its reverse name must not reach a public upstream
		return pack(q, outcome(wire.NXDomain, nil), nil, nil)
	}
	target := reverseName(ip4)
	r, trace, err := s.ask(ctx, q, target, wire.TypePTR)
	if err != nil {
		return nil, err
	}
	adopt(ctx, trace)
	names := r.records(wire.AnswerSection, wire.TypePTR)
	if len(names) == 0 {
		return pack(q, r.outcome(), nil, r.records(wire.AuthoritySection, wire.TypeSOA))
	}
	alias := &dns.CNAME{Hdr: header(owner, wire.TypeCNAME, min(names[0].Header().Ttl, defaultTTL)), Target: dns.Fqdn(target.String())}
	return pack(q, r.outcome(), slices.Concat([]dns.RR{alias}, r.records(wire.AnswerSection, wire.TypeCNAME, wire.TypeDNAME), names), nil)
}

// ask puts a further question on behalf of q. Whatever is then replied rests on the
// answer, and so is provisional, or has fixed TTLs, if that does.
func (s *synthesizer) ask(ctx context.Context, q *wire.Query, name wire.Name, t wire.Type) (*response, transport.Trace, error) {
	question := q.Question()
	question.Name, question.Type = name, t
	var trace transport.Trace
	r, err := exchange(transport.WithTrace(ctx, &trace), s.next, question)
	if outer := transport.ContextTrace(ctx); outer != nil {
		outer.Provisional, outer.FixedTTL = outer.Provisional || trace.Provisional, outer.FixedTTL || trace.FixedTTL
	}
	return r, trace, err
}

// adopt names the upstream of a further answer as that of the reply.
func adopt(ctx context.Context, inner transport.Trace) {
	if trace := transport.ContextTrace(ctx); trace != nil {
		trace.Upstream = inner.Upstream
		trace.AllowPrivate = trace.AllowPrivate || inner.AllowPrivate
	}
}

// isFinal reports whether r leaves no room for synthesis: the name does not
// exist, or the upstream has found it bogus or blocks it.
func (r *response) isFinal() bool {
	code := r.Rcode()
	return code != wire.NoError && code.IsAnswer() || ede.IsRejection(r.ExtendedErrors())
}

// negativeTTL returns how long r may be taken to say that there is no record (RFC 2308, section 5).
func (r *response) negativeTTL() uint32 {
	const minimumSize = 4 // the last field of an SOA
	for _, rec := range r.Records() {
		if rec.Section == wire.AuthoritySection && rec.Type == wire.TypeSOA && rec.End-rec.Data >= minimumSize {
			return min(rrttl.Valid(rec.TTL), rrttl.Valid(binary.BigEndian.Uint32(r.msg[rec.End-minimumSize:])))
		}
	}
	return defaultTTL
}
