package main

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"net"
	"strings"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

// Every name is LABEL.KIND.ZONE.soak.example. The kind says what becomes of it, and the zone where it goes.
const domain = "soak.example."

type kind string

const (
	hit        kind = "hit"
	miss       kind = "miss"
	merged     kind = "merged" // new, slow, and asked by many at once
	brief      kind = "brief"  // expires, is prefetched and is served stale
	large      kind = "large"
	alias      kind = "alias"
	absent     kind = "absent"
	local      kind = "local"
	blocked    kind = "blocked"    // in every version of one of the lists
	cloaked    kind = "cloaked"    // an alias of a blocked name
	restricted kind = "restricted" // blocked for some clients
	passing    kind = "passing"    // in one version of the list
	fetched    kind = "fetched"    // in one version of the list at a URL
	edited     kind = "edited"     // has a rule now and then
	common     kind = "common"     // new, and soon asked of both relays, so that one finds it in Redis
	bogus      kind = "bogus"
	nearby     kind = "nearby" // the network's own
)

func (k kind) event() event { return event(k + " names") }

const (
	longTTL     = 300
	briefTTL    = 2
	staleTTL    = 30
	typePrivate = 65280

	localNames   = 100
	blockedNames = 500 // in each zone
)

// A question is all that an answer may depend on.
type question struct {
	label   string
	kind    kind
	zone    string
	qtype   uint16
	do, cd  bool
	network int // which answers a nearby name
}

func (q question) name() string { return q.label + "." + string(q.kind) + "." + apex(q.zone) }

func apex(zone string) string { return zone + "." + domain }

// route returns the zone of the upstreams that q goes to.
func (q question) route() string {
	if q.zone == signedZone {
		return defaultZone
	}
	return q.zone
}

// questionOf reports false for a name that is not ours, such as a probe's.
func questionOf(m *dns.Msg) (question, bool) {
	if len(m.Question) != 1 {
		return question{}, false
	}
	rest, ours := strings.CutSuffix(strings.ToLower(m.Question[0].Name), "."+domain)
	labels := strings.Split(rest, ".")
	if !ours || len(labels) != 3 {
		return question{}, false
	}
	opt := m.IsEdns0()
	return question{label: labels[0], kind: kind(labels[1]), zone: labels[2], qtype: m.Question[0].Qtype, do: opt != nil && opt.Do(), cd: m.CheckingDisabled}, true
}

func (q question) digest() [sha256.Size]byte {
	if q.route() == defaultZone {
		q.do, q.cd = false, false // a validator sets them as it needs
	}
	return sha256.Sum256(fmt.Append(nil, q))
}

// localAddress is the table's address for q's name.
func (q question) localAddress() net.IP {
	sum := sha256.Sum256([]byte(q.name()))
	return net.IPv4(10, sum[0], sum[1], sum[2])
}

func (q question) header(owner string, rrtype uint16) dns.RR_Header {
	h := dns.RR_Header{Name: owner, Rrtype: rrtype, Class: dns.ClassINET, Ttl: longTTL}
	if q.kind == brief {
		h.Ttl = briefTTL
	}
	return h
}

// reply is the upstreams' answer to query, which asks q. Each record is derived from all of q.
func (q question) reply(query *dns.Msg) *dns.Msg {
	m := q.unsignedReply(query)
	switch {
	case q.do && q.zone == signedZone:
		q.signReply(m)
	case q.do && len(m.Answer) > 0: // a signature that no one can check
		owner, sum := m.Answer[len(m.Answer)-1].Header().Name, q.digest()
		m.Answer = append(m.Answer, &dns.RRSIG{
			Hdr: q.header(owner, dns.TypeRRSIG), TypeCovered: q.qtype, Algorithm: dns.ED25519, Labels: uint8(dns.CountLabel(owner)),
			OrigTtl: longTTL, Expiration: 1<<32 - 1, SignerName: apex(q.zone), Signature: base64.StdEncoding.EncodeToString(sum[:]),
		})
	}
	return m
}

func (q question) unsignedReply(query *dns.Msg) *dns.Msg {
	m, sum, owner := dnstest.NewReply(query), q.digest(), q.name()
	switch q.kind {
	case absent:
		m.Rcode = dns.RcodeNameError
		m.Ns = []dns.RR{&dns.SOA{
			Hdr: q.header(apex(q.zone), dns.TypeSOA), Ns: "ns." + domain, Mbox: "admin." + domain,
			Serial: binary.BigEndian.Uint32(sum[:]), Minttl: longTTL,
		}}
		return m
	case nearby:
		m.Answer = []dns.RR{&dns.A{Hdr: q.header(owner, dns.TypeA), A: binary.BigEndian.AppendUint16(sum[:2], uint16(q.network))}}
		return m
	case alias, cloaked:
		target := question{label: q.label, kind: hit, zone: q.zone} // whose own answer differs, so that a mix-up shows
		if q.kind == cloaked {
			target.kind = blocked
		}
		m.Answer = []dns.RR{&dns.CNAME{Hdr: q.header(owner, dns.TypeCNAME), Target: target.name()}}
		owner = target.name()
	}
	count := 1
	if q.kind == large {
		count = 20 + int(sum[0])%60 // of some types, under 512 bytes; of others, far over 1232
	}
	for range count {
		sum = sha256.Sum256(sum[:])
		m.Answer = append(m.Answer, record(q.header(owner, q.qtype), sum))
	}
	return m
}

var types = []uint16{dns.TypeA, dns.TypeAAAA, dns.TypeTXT, dns.TypeMX, typePrivate}

func record(h dns.RR_Header, sum [sha256.Size]byte) dns.RR {
	text := hex.EncodeToString(sum[:16])
	switch h.Rrtype {
	case dns.TypeA:
		return &dns.A{Hdr: h, A: sum[:4]}
	case dns.TypeAAAA:
		return &dns.AAAA{Hdr: h, AAAA: append([]byte{0x20, 0x01}, sum[:14]...)}
	case dns.TypeTXT:
		return &dns.TXT{Hdr: h, Txt: []string{text}}
	case dns.TypeMX:
		return &dns.MX{Hdr: h, Mx: text + "." + domain}
	}
	return &dns.RFC3597{Hdr: h, Rdata: text}
}
