package dnssec

import (
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/netx/rrttl"
	"github.com/dnsrelay/dnsrelay/wire"
)

var be = binary.BigEndian

const typeDNSKEY = wire.Type(dns.TypeDNSKEY)

// A message is an upstream's reply, sorted into RRsets. It never changes, so
// validations may share it.
type message struct {
	upstream          string
	rcode             wire.Rcode
	errors            []wire.ExtendedError
	answer, authority []*rrset
}

// An rrset is the records of one owner and type, with the signatures over them.
type rrset struct {
	owner   wire.Name
	typ     wire.Type
	ttl     uint32  // the smallest
	records []rdata // none, if only the signatures came
	sigs    []signature
}

// An rdata is a record's data, without compression.
type rdata struct {
	sent      []byte
	canonical []byte // with its names in lower case (RFC 4034, section 6.2)
}

// parseMessage does without miekg/dns, which changes some records' data when it
// packs them again, and refuses others.
func parseMessage(reply []byte, r *wire.Response) (*message, error) {
	m := &message{rcode: r.Rcode(), errors: r.ExtendedErrors()}
	type key struct {
		section wire.Section
		typ     wire.Type
		owner   string
	}
	type record struct {
		set  *rrset
		data string
	}
	sets, seen := map[key]*rrset{}, map[record]bool{}
	isNew := func(set *rrset, data []byte) bool { // an RRset has no record twice (RFC 2181, section 5)
		before := len(seen)
		seen[record{set, string(data)}] = true
		return len(seen) > before
	}
	for _, rec := range r.Records() {
		if rec.Class != dns.ClassINET || rec.Section == wire.AdditionalSection {
			continue
		}
		owner, ok := r.AppendOwner(nil, rec)
		if !ok {
			return nil, wire.ErrMalformed
		}
		rec.TTL = rrttl.Valid(rec.TTL)
		k := key{rec.Section, rec.Type, string(owner)}
		var sig signature
		if rec.Type == wire.TypeRRSIG {
			if sig, ok = parseSignature(reply[rec.Data:rec.End]); !ok {
				continue
			}
			k.typ = sig.covered
		}
		set := sets[k]
		if set == nil {
			if len(sets) == maxRRsets {
				return nil, fmt.Errorf("it has over %d RRsets", maxRRsets)
			}
			set = &rrset{owner: owner, typ: k.typ, ttl: rec.TTL}
			if sets[k] = set; rec.Section == wire.AnswerSection {
				m.answer = append(m.answer, set)
			} else {
				m.authority = append(m.authority, set)
			}
		}
		if set.ttl = min(set.ttl, rec.TTL); rec.Type == wire.TypeRRSIG {
			if isNew(set, sig.data) {
				set.sigs = append(set.sigs, sig)
			}
		} else if data, ok := readData(reply[:rec.End], rec); !ok {
			return nil, wire.ErrMalformed
		} else if isNew(set, data.canonical) {
			set.records = append(set.records, data)
		}
	}
	for _, set := range m.authority {
		// Some servers expand a wildcard's own NSEC too. It holds only under its true name.
		if set.typ == wire.TypeNSEC && len(set.sigs) > 0 {
			if owner, _ := signedOwner(set, set.sigs[0].labels); owner != nil {
				set.owner = owner
			}
		}
	}
	return m, nil
}

// namesIn returns how many bytes and strings precede the names in a record's data, and how
// many names follow. It knows the types of RFC 4034, section 6.2, as RFC 6840 corrects it.
func namesIn(t wire.Type) (fixed, texts, names int) {
	switch uint16(t) {
	case dns.TypeNS, dns.TypeMD, dns.TypeMF, dns.TypeCNAME, dns.TypeMB, dns.TypeMG, dns.TypeMR, dns.TypePTR, dns.TypeNXT, dns.TypeDNAME:
		return 0, 0, 1
	case dns.TypeSOA, dns.TypeMINFO, dns.TypeRP:
		return 0, 0, 2
	case dns.TypeMX, dns.TypeAFSDB, dns.TypeRT, dns.TypeKX:
		return 2, 0, 1
	case dns.TypePX:
		return 2, 0, 2
	case dns.TypeSRV:
		return 6, 0, 1
	case dns.TypeNAPTR:
		return 4, 3, 1
	case dns.TypeSIG:
		return signatureFixedSize, 0, 1
	}
	return 0, 0, 0
}

// readData needs msg to end with rec.
func readData(msg []byte, rec wire.Record) (data rdata, ok bool) {
	fixed, texts, names := namesIn(rec.Type)
	if names == 0 {
		return rdata{msg[rec.Data:], msg[rec.Data:]}, true
	}
	off := rec.Data + fixed
	for ; texts > 0 && off < len(msg); texts-- {
		off += 1 + int(msg[off])
	}
	if off >= len(msg) {
		return rdata{}, false
	}
	data.sent = slices.Clone(msg[rec.Data:off])
	start := len(data.sent)
	for range names {
		if data.sent, off = appendName(data.sent, msg, off); off < 0 {
			return rdata{}, false
		}
	}
	end := len(data.sent)
	data.sent = append(data.sent, msg[off:]...)
	data.canonical = slices.Clone(data.sent)
	toLower(data.canonical[start:end])
	return data, true
}

// find returns the answer's RRset of that owner and type, or nil.
func (m *message) find(owner wire.Name, t wire.Type) *rrset {
	for _, set := range m.answer {
		if set.typ == t && len(set.records) > 0 && sameName(set.owner, owner) {
			return set
		}
	}
	return nil
}

// hasSignatures reports whether there is any RRSIG in m.
func (m *message) hasSignatures() bool {
	return slices.ContainsFunc(slices.Concat(m.answer, m.authority), func(s *rrset) bool { return len(s.sigs) > 0 })
}

// target returns where a CNAME or a DNAME leads.
func (s *rrset) target() wire.Name {
	name, _, _ := cutName(s.records[0].canonical) // readData has found one
	return name
}

// isProof reports whether s is of a type that denies names.
func (s *rrset) isProof() bool {
	return len(s.records) > 0 && (s.typ == wire.TypeNSEC || s.typ == wire.TypeNSEC3)
}

func (s *rrset) String() string { return s.owner.String() + " " + dns.Type(s.typ).String() }
