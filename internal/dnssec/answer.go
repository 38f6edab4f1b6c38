package dnssec

import (
	"errors"
	"slices"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/wire"
)

// An answer is the part of a reply that has passed.
type answer struct {
	rcode              wire.Rcode
	records, authority []keptSet
	insecure           bool // some link of it is
	signed             bool // some link of it is
	errors             []wire.ExtendedError
}

type keptSet struct {
	*rrset
	ttl  uint32
	zone wire.Name // that has signed it, or nil if it is insecure
}

var errAliasLoop = errors.New("the aliases form a loop, or too long a chain")

// checkAnswer follows the aliases from q, and validates each link under its own zone.
func (r *run) checkAnswer(m *message, q wire.Question) (_ *answer, err error) {
	defer func() { err = blame(err, m) }()
	ans := &answer{rcode: m.rcode, errors: slices.Clone(m.errors)}
	var passed []wire.Name
	for name := q.Name; name != nil; {
		if len(passed) == maxAliases || slices.ContainsFunc(passed, func(n wire.Name) bool { return sameName(n, name) }) {
			return nil, errAliasLoop
		}
		passed = append(passed, name)
		if name, err = r.checkLink(ans, m, name, q.Type); err != nil {
			return nil, err
		}
	}
	return ans, nil
}

// checkLink adds to ans what m says of name, and returns where that leads, if it is an alias.
func (r *run) checkLink(ans *answer, m *message, name wire.Name, t wire.Type) (next wire.Name, err error) {
	if dname := r.dnameAbove(m, name); dname != nil {
		return r.checkDNAME(ans, m, dname, name, t)
	}
	var sets []*rrset
	for _, set := range m.answer {
		if sameName(set.owner, name) && (len(set.records) > 0 && (set.typ == t || t == wire.TypeANY) || t == wire.TypeRRSIG && len(set.sigs) > 0) {
			sets = append(sets, set)
		}
	}
	switch cname := m.find(name, wire.TypeCNAME); {
	case len(sets) > 0 && t == wire.TypeRRSIG:
		// Signatures are not signed, so they are passed on unchecked, and not to be cached.
		for _, set := range sets {
			ans.records = append(ans.records, keptSet{rrset: &rrset{owner: name, sigs: set.sigs}})
		}
		ans.rcode, ans.insecure = wire.NoError, true
		return nil, nil
	case len(sets) > 0:
		return nil, r.checkRecords(ans, m, sets)
	case cname != nil:
		_, err := r.keep(ans, m, cname)
		return cname.target(), err
	}
	return nil, r.checkEnd(ans, m, name, t)
}

func (r *run) checkRecords(ans *answer, m *message, sets []*rrset) error {
	for _, set := range sets {
		found, err := r.keep(ans, m, set)
		if err != nil {
			return err
		}
		if found.insecure != nil {
			continue
		}
		if m.rcode != wire.NoError && set.typ != wire.TypeCNAME { // the code may be about an alias's target
			return contradicted(set, m)
		}
		ans.rcode = wire.NoError
	}
	return nil
}

func contradicted(set *rrset, m *message) error {
	return bogus(dns.ExtendedErrorCodeDNSBogus, "%s exists, but the reply says %s", set, m.rcode)
}

// checkDNAME makes the CNAME anew, as the one that came with it has no signature (RFC 6672, section 5.3.1).
func (r *run) checkDNAME(ans *answer, m *message, dname *rrset, name wire.Name, t wire.Type) (next wire.Name, err error) {
	found, err := r.keep(ans, m, dname)
	if err != nil {
		return nil, err
	}
	next = slices.Concat(name[:len(name)-len(dname.owner)], dname.target())
	if len(next) > maxNameSize {
		ans.rcode = wire.YXDomain
		return nil, nil
	}
	cname := &rrset{owner: name, typ: wire.TypeCNAME, records: []rdata{{sent: next}}}
	ans.records = append(ans.records, keptSet{rrset: cname, ttl: found.ttlOf(dname)})
	if t == wire.TypeCNAME || t == wire.TypeANY && !slices.ContainsFunc(m.answer, func(s *rrset) bool { return sameName(s.owner, next) }) {
		ans.rcode = wire.NoError
		return nil, nil
	}
	return next, nil
}

// keep validates an RRset of the answer section, and adds it to ans.
func (r *run) keep(ans *answer, m *message, set *rrset) (found finding, err error) {
	home := homeOf(set.owner, set.typ)
	if a := r.anchorOf(home); a == nil {
		found = unanchored
	} else if found, err = r.checkRRset(a, m, set, home); err != nil {
		return finding{}, err
	}
	r.report.addRRset(set, found)
	if !slices.ContainsFunc(ans.records, func(k keptSet) bool { return k.rrset == set }) { // a DNAME may be passed twice
		ans.records = append(ans.records, keptSet{set, found.ttlOf(set), found.zone})
	}
	ans.addFinding(m, found, nil)
	return found, nil
}

// checkEnd validates that there is nothing at the end of the aliases.
func (r *run) checkEnd(ans *answer, m *message, name wire.Name, t wire.Type) (err error) {
	found := unanchored
	if a := r.anchorOf(homeOf(name, t)); a != nil {
		if found, err = r.checkDenial(a, m, name, t); err != nil {
			return err
		}
	}
	if found.zone != nil {
		ans.rcode = found.rcode
	}
	r.report.addDenial(name, t, ans.rcode, found)
	ans.addFinding(m, found, name)
	return nil
}

// unanchored is the finding for a name that no trust anchor covers.
var unanchored = finding{insecure: &link{name: wire.Name{0}, kind: insecure}}

// ttlOf returns the TTL that set may be given.
func (f *finding) ttlOf(set *rrset) uint32 {
	if f.zone == nil {
		return set.ttl
	}
	return min(set.ttl, f.ttl)
}

// addFinding gives ans the verdict on one link, and the authority records that belong
// to it. denied is the name that the link denies, if it does.
func (ans *answer) addFinding(m *message, found finding, denied wire.Name) {
	authority := found.authority
	if found.zone == nil { // a client with a trust anchor of its own may need the proofs
		authority = slices.DeleteFunc(slices.Clone(m.authority), func(set *rrset) bool {
			if set.typ == wire.TypeSOA {
				return denied == nil || !denied.Within(set.owner)
			}
			return !set.isProof() || !set.owner.Within(found.insecure.name)
		})
	}
	for _, set := range authority {
		if !slices.ContainsFunc(ans.authority, func(k keptSet) bool { return k.rrset == set }) {
			ans.authority = append(ans.authority, keptSet{set, found.ttlOf(set), found.zone})
		}
	}
	if ans.signed = ans.signed || found.zone != nil; found.insecure != nil {
		ans.insecure = true
		if why := found.insecure.why; why.Code != 0 && !slices.Contains(ans.errors, why) {
			ans.errors = append(ans.errors, why)
		}
	}
}
