package dnssec

import (
	"cmp"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/wire"
)

// maxSigners is how many zones may claim one RRset.
const maxSigners = 3

// A finding is what came of an RRset or a denial that is not bogus.
type finding struct {
	// insecure is the link under which nothing can be proven, or nil if this is.
	insecure *link
	// ttl is how long the finding holds.
	ttl uint32

	// These are set if a signature was checked.
	zone      wire.Name
	keyTag    uint16
	authority []*rrset // the SOA and the proofs that it rests on

	// These are set for a denial.
	rcode  wire.Rcode
	denied linkKind // what it means that the name has no DS record
}

func (r *run) insecureUnder(l *link) finding {
	return finding{insecure: l, ttl: uint32(max(l.expires.Sub(r.now()), 0) / time.Second)}
}

// checkRRset validates an RRset of m's answer, whose zone starts at home or above.
func (r *run) checkRRset(a *anchor, m *message, set *rrset, home wire.Name) (finding, error) {
	if len(set.owner) < len(home) {
		home = set.owner
	}
	signers := signersOf(a, home, set)
	if len(signers) == 0 {
		return r.checkUnsigned(a, home, func(zone wire.Name) error {
			return bogus(dns.ExtendedErrorCodeRRSIGsMissing, "%s has no signature by %s", set, zone)
		})
	}
	return r.firstFinding(a, signers, func(zone *link) (finding, error) {
		sealed, err := r.verify(set, zone.name, zone.keys)
		if err != nil {
			return finding{}, err
		}
		p := r.newProof(m, zone)
		p.ttl, p.keyTag = sealed.ttl, sealed.keyTag
		if sealed.encloser == nil {
			return p.finding, nil
		}
		return p.conclude(p.proveExpansion(set.owner, sealed.encloser), "that "+set.owner.String()+" is not there in place of a wildcard")
	})
}

// checkUnsigned accepts data without signatures only if the zone that holds home is proven to have none.
func (r *run) checkUnsigned(a *anchor, home wire.Name, failure func(zone wire.Name) error) (finding, error) {
	zone, err := r.zoneOf(a, home)
	switch {
	case err != nil:
		return finding{}, err
	case zone.kind == secure:
		return finding{}, failure(zone.name)
	}
	return r.insecureUnder(zone), nil
}

// firstFinding calls check for each of the signers that is secure, until one passes.
func (r *run) firstFinding(a *anchor, signers []wire.Name, check func(zone *link) (finding, error)) (found finding, failure error) {
	for _, signer := range signers {
		zone, err := r.signerLink(a, signer)
		if err == nil && zone.kind == insecure {
			return r.insecureUnder(zone), nil
		} else if err == nil {
			found, err = check(zone)
		}
		if err == nil || isFinal(err) {
			return found, err
		}
		failure = cmp.Or(failure, err)
	}
	return finding{}, failure
}

// signersOf returns the zones that have signed any of sets and may speak for home, the
// closest first. A signer that is no ancestor, or is above the trust anchor, counts for nothing.
func signersOf(a *anchor, home wire.Name, sets ...*rrset) (signers []wire.Name) {
	for _, set := range sets {
		for _, sig := range set.sigs {
			if home.Within(sig.signer) && sig.signer.Within(a.zone) && set.owner.Within(sig.signer) {
				signers = append(signers, sig.signer)
			}
		}
	}
	slices.SortFunc(signers, func(x, y wire.Name) int { return len(y) - len(x) })
	signers = slices.CompactFunc(signers, sameName)
	return signers[:min(len(signers), maxSigners)]
}

// dnameAbove returns the highest DNAME in m's answer that redirects name, or nil.
// One from beyond the name's trust anchor has no say.
func (r *run) dnameAbove(m *message, name wire.Name) (found *rrset) {
	a := r.anchorOf(name)
	for _, set := range m.answer {
		if set.typ == wire.TypeDNAME && len(set.records) > 0 && isBelow(name, set.owner) &&
			(a == nil || set.owner.Within(a.zone)) && (found == nil || len(set.owner) < len(found.owner)) {
			found = set
		}
	}
	return found
}
