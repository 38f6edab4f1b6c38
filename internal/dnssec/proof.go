package dnssec

import (
	"cmp"
	"slices"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/wire"
)

// A proof gathers the NSEC or NSEC3 records of one zone that show something not to exist.
// It verifies a record only once that bears on the question.
type proof struct {
	finding
	run     *run
	link    *link
	nsecs   []nsec
	nsec3s  []nsec3
	checked map[*rrset]bool // whether its signature is good
	err     error           // why the first record that was needed could not be used
}

func (r *run) newProof(m *message, zone *link) *proof {
	p := &proof{finding: finding{zone: zone.name, ttl: ^uint32(0)}, run: r, link: zone, checked: map[*rrset]bool{}}
	for _, set := range m.authority {
		byZone := func(sig signature) bool { return sameName(sig.signer, zone.name) }
		if !set.isProof() || !set.owner.Within(zone.name) || !slices.ContainsFunc(set.sigs, byZone) {
			continue
		}
		if len(p.nsecs)+len(p.nsec3s) == maxProofs {
			break
		}
		if n, ok := parseNSEC(set, zone.name); ok {
			p.nsecs = append(p.nsecs, n)
		} else if n, ok := parseNSEC3(set, zone.name); ok {
			p.nsec3s = append(p.nsec3s, n)
		}
	}
	return p
}

// trusts reports whether set is signed by the zone, and if so makes it a part of the proof.
func (p *proof) trusts(set *rrset) bool {
	if good, checked := p.checked[set]; checked || isFinal(p.err) {
		return good
	}
	sealed, err := p.run.verify(set, p.zone, p.link.keys)
	if err == nil && sealed.encloser != nil { // under that name it would deny others (CVE-2017-15105)
		err = bogus(dns.ExtendedErrorCodeDNSBogus, "%s is made from a wildcard", set)
	}
	if p.checked[set] = err == nil; err != nil {
		p.fail(err)
		return false
	}
	p.authority, p.ttl, p.keyTag = append(p.authority, set), min(p.ttl, sealed.ttl), cmp.Or(p.keyTag, sealed.keyTag)
	return true
}

func (p *proof) fail(err error) {
	if p.err == nil || isFinal(err) {
		p.err = err
	}
}

// giveUp ends a proof that shows only that nothing can be known at or under name.
func (p *proof) giveUp(name wire.Name, why wire.ExtendedError) (proven bool) {
	p.insecure = &link{name: name, kind: insecure, why: why}
	return true
}

// conclude returns the finding, or else the verdict that claim is not proven.
func (p *proof) conclude(proven bool, claim string) (finding, error) {
	switch {
	case proven && !isFinal(p.err):
		return p.finding, nil
	case p.err != nil:
		return finding{}, p.err
	}
	return finding{}, unproven(p.zone, claim)
}

func unproven(zone wire.Name, claim string) error {
	return bogus(dns.ExtendedErrorCodeNSECMissing, "%s gives no proof %s", zone, claim)
}

// checkDenial validates that name does not exist, or has no record of type t, as m's code says.
func (r *run) checkDenial(a *anchor, m *message, name wire.Name, t wire.Type) (finding, error) {
	home, claim := homeOf(name, t), "that "+name.String()+" has no "+dns.Type(t).String()+" record"
	if m.rcode == wire.NXDomain {
		claim = "that " + name.String() + " does not exist"
	}
	var soas []*rrset
	denials := slices.DeleteFunc(slices.Clone(m.authority), func(set *rrset) bool {
		if set.typ == wire.TypeSOA && len(set.records) > 0 {
			soas = append(soas, set)
			return false
		}
		return !set.isProof()
	})
	signers := signersOf(a, home, denials...)
	found, failure := r.firstFinding(a, signers, func(zone *link) (finding, error) {
		p := r.newProof(m, zone)
		for _, soa := range soas {
			if sameName(soa.owner, zone.name) && !p.trusts(soa) {
				return finding{}, p.err
			}
		}
		return p.conclude(p.proveDenial(name, t, m.rcode), claim)
	})
	if len(signers) > 0 && (failure == nil || isFinal(failure) || offersProof(a, m, name, home, soas)) {
		return found, failure
	}
	// What is signed may belong to an earlier alias, and the name to an unsigned zone further down.
	found, err := r.checkUnsigned(a, home, func(zone wire.Name) error { return unproven(zone, claim) })
	if err != nil && !isFinal(err) {
		err = cmp.Or(failure, err)
	}
	return found, err
}

// offersProof reports whether m has signed proofs that are about name, and not about an alias
// that led there. If those fail it is bogus, even where opt-out would excuse having none.
func offersProof(a *anchor, m *message, name, home wire.Name, soas []*rrset) bool {
	hasAlias := slices.ContainsFunc(m.answer, func(set *rrset) bool {
		return set.typ == wire.TypeCNAME && len(set.records) > 0 && sameName(set.target(), name)
	})
	return (!hasAlias || len(signersOf(a, home, soas...)) > 0) &&
		slices.ContainsFunc(m.authority, func(set *rrset) bool { return set.isProof() && len(signersOf(a, home, set)) > 0 })
}

// homeOf returns a name in the zone that holds a record: a DS belongs to the zone above.
func homeOf(name wire.Name, t wire.Type) wire.Name {
	if t == wire.TypeDS && !name.IsRoot() {
		return name.Parent()
	}
	return name
}

func (p *proof) proveDenial(name wire.Name, t wire.Type, rcode wire.Rcode) bool {
	p.rcode, p.denied = rcode, leaf
	switch {
	case rcode == wire.NoError:
		return p.nsecNoData(name, t) || p.nsec3Denial(name, t)
	case rcode != wire.NXDomain:
		return false
	case p.nsecNoName(name):
		return true
	case p.nsecNoData(name, t):
		// Some servers say NXDOMAIN for an empty non-terminal, and some resolvers for a
		// compact denial (RFC 9824). The signed records are right.
		p.rcode = wire.NoError
		return true
	}
	return p.nsec3Denial(name, t)
}

// proveExpansion shows that no closer name than the wildcard under encloser could have answered.
func (p *proof) proveExpansion(name, encloser wire.Name) bool {
	if found := p.nsecEncloser(name); found != nil {
		return sameName(found, encloser)
	}
	return p.nsec3Expansion(childToward(encloser, name))
}

// lacks judges the types of name itself.
func (p *proof) lacks(types typeBitmap, name wire.Name, t wire.Type) bool {
	// At a zone cut, the parent speaks for DS alone and the child for all else (RFC 6840, section 4.4).
	wrongSide := t == wire.TypeDS && types.has(wire.TypeSOA) && !name.IsRoot() || t != wire.TypeDS && types.isDelegation()
	if wrongSide || types.has(t) || types.has(wire.TypeCNAME) {
		return false
	}
	if p.denied = interior; types.isDelegation() {
		p.denied = insecure
	}
	return true
}

// A typeBitmap lists the types at a name (RFC 4034, section 4.1.2).
type typeBitmap []byte

func (b typeBitmap) isValid() bool {
	const maxWindowSize = 32
	for last := -1; len(b) > 0; last, b = int(b[0]), b[2+b[1]:] {
		if len(b) < 2 || int(b[0]) <= last || b[1] > maxWindowSize || len(b) < 2+int(b[1]) {
			return false
		}
	}
	return true
}

func (b typeBitmap) has(t wire.Type) bool {
	for ; len(b) > 0; b = b[2+b[1]:] {
		if b[0] == byte(t>>8) {
			return byte(t)/8 < b[1] && b[2+byte(t)/8]&(0x80>>(t%8)) != 0
		}
	}
	return false
}

func (b typeBitmap) isDelegation() bool { return b.has(wire.TypeNS) && !b.has(wire.TypeSOA) }

// endsZone reports whether the zone has no say on the names below (RFC 6840, section 4.1).
func (b typeBitmap) endsZone() bool { return b.isDelegation() || b.has(wire.TypeDNAME) }

// wildcardLacks judges the types of the wildcard that stands in for a name.
func (b typeBitmap) wildcardLacks(t wire.Type) bool {
	return !b.has(t) && !b.has(wire.TypeCNAME) && !b.isDelegation()
}
