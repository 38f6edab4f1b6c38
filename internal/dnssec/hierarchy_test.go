package dnssec

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/base64"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

// today is the date at which the test zones are signed, and the program is built.
var today = time.Date(2027, time.March, 1, 0, 0, 0, 0, time.UTC)

const day = 24 * time.Hour

// A signingKey signs with miekg/dns, which shares no code with the validator.
type signingKey struct {
	*dns.DNSKEY
	private     ed25519.PrivateKey
	from, until time.Time
}

func newKey(zone, seed string) *signingKey {
	hash := sha256.Sum256([]byte(zone + seed))
	private := ed25519.NewKeyFromSeed(hash[:])
	public := dnstest.RR(zone + " 3600 DNSKEY 257 3 15 " + base64.StdEncoding.EncodeToString(private[ed25519.SeedSize:]))
	return &signingKey{public.(*dns.DNSKEY), private, today.Add(-day), today.Add(7 * day)}
}

// sign returns a copy of set with its signature last. A nil key adds none.
func (k *signingKey) sign(set ...dns.RR) (signed []dns.RR) {
	for _, rr := range set {
		signed = append(signed, dns.Copy(rr))
	}
	if k == nil || len(set) == 0 {
		return signed
	}
	sig := &dns.RRSIG{
		Hdr: dns.RR_Header{Ttl: set[0].Header().Ttl}, Algorithm: k.Algorithm, KeyTag: k.KeyTag(), SignerName: k.Hdr.Name,
		Inception: uint32(k.from.Unix()), Expiration: uint32(k.until.Unix()),
	}
	if err := sig.Sign(k.private, set); err != nil {
		panic(err)
	}
	return append(signed, sig)
}

func (k *signingKey) anchor() string { return k.ToDS(dns.SHA256).String() + "\n" }

type testZone struct {
	name    string
	key     *signingKey // nil if it is not signed
	nsec3   *dns.NSEC3  // the parameters, or nil for NSEC
	records []dns.RR
}

func (z *testZone) add(records ...string) {
	for _, text := range records {
		z.records = append(z.records, dnstest.RR(text))
	}
}

func (z *testZone) find(name string, t uint16) []dns.RR {
	return slices.DeleteFunc(slices.Clone(z.records), func(rr dns.RR) bool { return rr.Header().Name != name || rr.Header().Rrtype != t })
}

func (z *testZone) exists(name string) bool {
	return slices.ContainsFunc(z.records, func(rr dns.RR) bool { return dns.IsSubDomain(name, rr.Header().Name) })
}

// proofs returns the zone's whole chain, and leaves it to the validator to pick from it.
func (z *testZone) proofs() (chain []dns.RR) {
	if z.key == nil {
		return nil
	}
	types := map[string][]uint16{}
	for _, rr := range z.records {
		name := rr.Header().Name
		if z.nsec3 == nil {
			types[name] = append(types[name], rr.Header().Rrtype, dns.TypeRRSIG, dns.TypeNSEC)
			continue
		}
		hash := func(name string) string { return dns.HashName(name, dns.SHA1, z.nsec3.Iterations, "") }
		if z.nsec3.Flags == 1 && name != z.name && len(z.find(name, dns.TypeNS)) > len(z.find(name, dns.TypeDS)) {
			continue
		}
		types[hash(name)] = append(types[hash(name)], rr.Header().Rrtype)
		for ; name != z.name; name = parentOf(name) {
			types[hash(name)] = slices.Clip(types[hash(name)]) // an empty non-terminal has a record too
		}
	}
	owners := slices.SortedFunc(maps.Keys(types), func(a, b string) int { return slices.Compare(backwards(a), backwards(b)) })
	for i, owner := range owners {
		next, bitmap := owners[(i+1)%len(owners)], slices.Compact(slices.Sorted(slices.Values(types[owner])))
		header := dns.RR_Header{Name: owner, Rrtype: dns.TypeNSEC, Class: dns.ClassINET, Ttl: 300}
		var rr dns.RR = &dns.NSEC{Hdr: header, NextDomain: next, TypeBitMap: bitmap}
		if p := z.nsec3; p != nil {
			header.Name, header.Rrtype = owner+"."+z.name, dns.TypeNSEC3
			rr = &dns.NSEC3{Hdr: header, Hash: dns.SHA1, Flags: p.Flags, Iterations: p.Iterations, HashLength: 20, NextDomain: next, TypeBitMap: bitmap}
		}
		chain = append(chain, z.key.sign(rr)...)
	}
	return chain
}

func (z *testZone) denial() []dns.RR {
	return append(z.key.sign(z.find(z.name, dns.TypeSOA)...), z.proofs()...)
}

func backwards(name string) []string {
	labels := dns.SplitDomainName(name)
	slices.Reverse(labels)
	return labels
}

func parentOf(name string) string {
	_, parent, _ := strings.Cut(name, ".")
	return cmp.Or(parent, ".")
}

// A hierarchy is zones by their names.
type hierarchy map[string]*testZone

func newHierarchy() hierarchy {
	h := hierarchy{}
	h.signed(".")
	h.signed("test.")
	h.signed("bank.test.").add(
		"www.bank.test. 300 A 198.51.100.1", "time.bank.test. 300 A 198.51.100.2", "*.wild.bank.test. 300 A 198.51.100.3",
		"own.wild.bank.test. 300 A 198.51.100.4", "alias.bank.test. 300 CNAME www.hashed.test.", "out.bank.test. 300 CNAME www.plain.test.",
		"old.bank.test. 300 DNAME hashed.test.")
	h.signed("hashed.test.").add("www.hashed.test. 300 A 198.51.100.5", "*.wild.hashed.test. 300 A 198.51.100.6")
	h["hashed.test."].nsec3 = &dns.NSEC3{}
	h.unsigned("plain.test.").add("www.plain.test. 300 A 198.51.100.7")
	return h
}

func (h hierarchy) unsigned(name string) *testZone {
	if name != "." {
		h.zoneOf(name).add(name + " 3600 NS ns.invalid.")
	}
	h[name] = &testZone{name: name}
	h[name].add(name+" 300 SOA ns.invalid. admin.invalid. 1 1 1 1 300", name+" 3600 NS ns.invalid.")
	return h[name]
}

// island adds a signed zone that has no DS record.
func (h hierarchy) island(name string) *testZone {
	z := h.unsigned(name)
	z.key = newKey(name, "")
	z.records = append(z.records, z.key.DNSKEY)
	return z
}

func (h hierarchy) signed(name string) *testZone {
	z := h.island(name)
	if name != "." {
		h.zoneOf(parentOf(name)).add(z.key.anchor())
	}
	return z
}

func (h hierarchy) zoneOf(name string) *testZone {
	for h[name] == nil {
		name = parentOf(name)
	}
	return h[name]
}

// answer fills in m as a resolver that does not validate would.
func (h hierarchy) answer(m *dns.Msg, name string, t uint16) {
	z := h.zoneOf(name)
	if t == dns.TypeDS {
		z = h.zoneOf(parentOf(name))
	}
	source := name
	if !z.exists(name) {
		for !z.exists(source) {
			source = parentOf(source)
		}
		if dname := z.find(source, dns.TypeDNAME); len(dname) > 0 {
			m.Answer = append(m.Answer, z.key.sign(dname...)...)
			h.answer(m, strings.TrimSuffix(name, source)+dname[0].(*dns.DNAME).Target, t)
			return
		}
		source = "*." + strings.TrimPrefix(source, ".")
	}
	set := z.key.sign(append(z.find(source, t), z.find(source, dns.TypeCNAME)...)...)
	for _, rr := range set {
		rr.Header().Name = name
	}
	m.Answer = append(m.Answer, set...)
	switch {
	case len(set) == 0:
		if m.Ns = append(m.Ns, z.denial()...); !z.exists(source) {
			m.Rcode = dns.RcodeNameError
		}
		return
	case source != name:
		m.Ns = append(m.Ns, z.proofs()...)
	}
	if cname, ok := set[0].(*dns.CNAME); ok {
		h.answer(m, cname.Target, t)
	}
}

// A testUpstream answers from a hierarchy, and always claims AD.
type testUpstream struct {
	zones hierarchy
	name  string
	// edit may change the reply to a question such as "bank.test. DS".
	edit  func(question string, m *dns.Msg)
	delay func(question string) time.Duration

	mu    sync.Mutex
	asked []string
}

func (u *testUpstream) Close() error { return nil }

func (u *testUpstream) Exchange(ctx context.Context, query []byte) ([]byte, error) {
	m := new(dns.Msg).SetReply(dnstest.Unpack(query))
	m.RecursionAvailable, m.AuthenticatedData, m.Compress = true, true, true
	q := m.Question[0]
	question := q.Name + " " + dns.Type(q.Qtype).String()
	u.mu.Lock()
	u.asked = append(u.asked, question)
	u.mu.Unlock()
	if u.delay != nil {
		select {
		case <-time.After(u.delay(question)):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	if u.zones.answer(m, q.Name, q.Qtype); u.edit != nil {
		u.edit(question, m)
	}
	if trace := transport.ContextTrace(ctx); trace != nil {
		trace.Upstream = u.name
	}
	return m.Pack()
}

// count returns how many questions have ended in suffix.
func (u *testUpstream) count(suffix string) int {
	u.mu.Lock()
	defer u.mu.Unlock()
	return len(slices.DeleteFunc(slices.Clone(u.asked), func(q string) bool { return !strings.HasSuffix(q, suffix) }))
}

// on returns an edit of the replies to one question.
func on(question string, edit func(*dns.Msg)) func(string, *dns.Msg) {
	return func(asked string, m *dns.Msg) {
		if asked == question {
			edit(m)
		}
	}
}

func stripDNSSEC(m *dns.Msg) {
	isDNSSEC := func(rr dns.RR) bool {
		return slices.Contains([]uint16{dns.TypeRRSIG, dns.TypeNSEC, dns.TypeNSEC3}, rr.Header().Rrtype)
	}
	m.Answer, m.Ns = slices.DeleteFunc(m.Answer, isDNSSEC), slices.DeleteFunc(m.Ns, isDNSSEC)
}

func forgeAddress(m *dns.Msg) { m.Answer[0].(*dns.A).A = []byte{203, 0, 113, 66} }

func mustName(text string) wire.Name {
	name, err := wire.ParseName(text)
	if err != nil {
		panic(err)
	}
	return name
}

func mustAnchors(t testing.TB, text string) Anchors {
	t.Helper()
	anchors, err := parseAnchors([]byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return anchors
}
