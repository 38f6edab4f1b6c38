package dnssec

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/wire"
)

const (
	// maxLinkTTL bounds how long a zone's keys, or the proof that it has none, are kept.
	maxLinkTTL = 24 * 60 * 60
	// failureTTL keeps every name in a zone from fetching keys that cannot be had (RFC 9520).
	failureTTL = 3
)

// A run is the validation of one reply. It belongs to one goroutine.
type run struct {
	*Validator
	ctx     context.Context
	fetcher *fetcher
	report  *Report

	// retry is set if the upstream is another than the one that the cache's failures came from.
	retry bool
	// clockIsBehind accepts signatures from the future. What it finds is not cached.
	clockIsBehind bool

	spent   budget
	fetches map[fetchKey]*fetch
	known   map[string]*link // also those with a TTL of 0
	hashes  map[hashKey][]byte
}

// A link is what the chain of trust says of one name. It never changes.
type link struct {
	name wire.Name
	kind linkKind
	keys []key              // of a secure zone, sorted by compareKeys
	why  wire.ExtendedError // a zone is insecure although it has a DS record
	err  error              // of a broken link

	stored, expires time.Time
}

type linkKind uint8

const (
	secure   linkKind = iota // the apex of a signed zone
	insecure                 // nothing at or under it can be validated
	interior                 // it is within the zone above
	leaf                     // so is all under it
	broken                   // it is bogus, or its records could not be fetched
	unneeded                 // nothing is known, but a guess that it would be needed was wrong
)

// linkAt returns the link for a name at or under anchor a.
func (r *run) linkAt(a *anchor, name wire.Name) *link {
	if l := r.knownLink(name); l != nil && l.kind != unneeded {
		return l
	}
	var l *link
	var err error
	if sameName(name, a.zone) {
		l, err = r.trustAnchor(a)
	} else {
		l, err = r.followDS(a, name)
	}
	if err != nil {
		l = r.newLink(name, broken, failureTTL)
		l.err = err
	}
	r.remember(l)
	return l
}

func (r *run) knownLink(name wire.Name) *link {
	if l := r.known[string(name)]; l != nil {
		return l
	}
	l := r.links.get(name, r.now())
	if l == nil || l.kind == broken && (r.retry || r.clockIsBehind) {
		return nil
	}
	r.known[string(name)] = l // so that it cannot expire halfway
	return l
}

func (r *run) remember(l *link) {
	r.known[string(l.name)] = l
	verdict, isVerdict := errors.AsType[*bogusError](l.err)
	switch {
	case r.clockIsBehind, isVerdict && verdict.overBudget, errors.Is(l.err, errOutOfTime):
	case l.kind == broken && r.retry: // the upstream that is usually asked may do better
	default:
		r.links.put(l)
	}
}

func (r *run) newLink(name wire.Name, kind linkKind, ttl uint32) *link {
	now := r.now().Round(0) // by the wall clock, which signatures go by and a suspend does not stop
	return &link{name: slices.Clone(name), kind: kind, stored: now, expires: now.Add(time.Duration(min(ttl, maxLinkTTL)) * time.Second)}
}

// zoneOf returns the link of the secure zone that holds name, or of the insecure one that
// it is under. Each name on the way down must be proven not to start an unsigned zone.
func (r *run) zoneOf(a *anchor, name wire.Name) (*link, error) {
	var zone *link
	for at := r.closestKnownZone(a, name); ; at = childToward(at, name) {
		if l := r.knownLink(at); l == nil || l.kind == unneeded {
			r.prefetchDelegations(a, at, name)
		}
		l := r.linkAt(a, at)
		switch l.kind {
		case broken, insecure:
			return l, l.err
		case secure:
			zone = l
		}
		if l.kind == leaf || sameName(at, name) {
			return zone, nil
		}
	}
}

// closestKnownZone returns the longest name at or above name from which the chain need not be walked again.
func (r *run) closestKnownZone(a *anchor, name wire.Name) wire.Name {
	for ; len(name) > len(a.zone); name = name.Parent() {
		if l := r.knownLink(name); l != nil && (l.kind == secure || l.kind == insecure) {
			break
		}
	}
	return name
}

// signerLink returns the link of a zone that a signature names, which is secure or insecure.
func (r *run) signerLink(a *anchor, signer wire.Name) (*link, error) {
	if l := r.insecureAbove(a, signer); l != nil {
		return l, nil
	}
	l := r.linkAt(a, signer)
	if l.kind == interior || l.kind == leaf {
		return nil, bogus(dns.ExtendedErrorCodeDNSBogus, "a signature is by %s, which is not a zone", signer)
	}
	// Servers of unsigned zones may fail on a query for DS, which a walk from above never sends them.
	if isFinal(l.err) && !sameName(signer, a.zone) {
		if above, err := r.zoneOf(a, signer.Parent()); err == nil && above.kind == insecure {
			return above, nil
		}
	}
	return l, l.err
}

// insecureAbove returns an insecure link at or above name, if one is known already.
func (r *run) insecureAbove(a *anchor, name wire.Name) *link {
	if l := r.knownLink(r.closestKnownZone(a, name)); l != nil && l.kind == insecure {
		return l
	}
	return nil
}

// followDS finds out from the zone above whether name starts a zone, and a signed one.
func (r *run) followDS(a *anchor, name wire.Name) (_ *link, err error) {
	m, err := r.await(name, wire.TypeDS)
	if err != nil {
		return nil, err
	}
	defer func() { err = blame(err, m) }()
	// An alias cannot stand at a zone cut, or above one.
	kind, set := leaf, r.dnameAbove(m, name)
	if set == nil {
		kind, set = interior, m.find(name, wire.TypeCNAME)
	}
	if dsSet := m.find(name, wire.TypeDS); dsSet != nil {
		if m.rcode != wire.NoError {
			return nil, contradicted(dsSet, m)
		}
		kind, set = secure, dsSet
	}
	var found finding
	if set == nil {
		found, err = r.checkDenial(a, m, name, wire.TypeDS)
		kind = found.denied
	} else {
		found, err = r.checkRRset(a, m, set, name.Parent())
	}
	if err != nil {
		return nil, err
	}
	// A wildcard's signed alias shows no zone cut, even if opt-out leaves room for one.
	if found.insecure != nil && (set == nil || found.zone == nil) {
		kind = insecure
	}
	if kind != secure {
		l := r.newLink(name, kind, found.ttl)
		if found.insecure != nil {
			l.why = found.insecure.why
		}
		r.report.addLink(l, found)
		return l, nil
	}
	r.report.addRRset(set, found)
	usable := usableDS(set)
	if len(usable) == 0 { // RFC 4035, section 5.2, and RFC 6840, section 5.2
		l := r.newLink(name, insecure, found.ttl)
		l.why = unsupported(set)
		r.report.addLink(l, found)
		return l, nil
	}
	return r.trustKeys(name, usable, found.ttl)
}

func unsupported(dsSet *rrset) wire.ExtendedError {
	if slices.ContainsFunc(dsSet.records, func(r rdata) bool { return len(r.sent) > 2 && algorithms[r.sent[2]] != nil }) {
		return wire.ExtendedError{Code: wire.ErrorCode(dns.ExtendedErrorCodeUnsupportedDSDigestType), Text: dsSet.String() + " has no digest that is supported"}
	}
	return wire.ExtendedError{Code: wire.ErrorCode(dns.ExtendedErrorCodeUnsupportedDNSKEYAlgorithm), Text: dsSet.String() + " has no algorithm that is supported"}
}

func (r *run) trustAnchor(a *anchor) (*link, error) {
	l, err := r.trustKeys(a.zone, a.ds, maxLinkTTL)
	if verdict, ok := errors.AsType[*bogusError](err); ok {
		verdict.atAnchor = true
	}
	return l, err
}

// trustKeys fetches a zone's keys. They count only if signed by one that a DS record stands for.
func (r *run) trustKeys(zone wire.Name, records []ds, ttl uint32) (*link, error) {
	m, err := r.await(zone, typeDNSKEY)
	if err != nil {
		return nil, err
	}
	set := m.find(zone, typeDNSKEY)
	if set == nil {
		return nil, blame(bogus(dns.ExtendedErrorCodeDNSKEYMissing, "%s should be signed, but has no DNSKEY record", zone), m)
	}
	var keys []key
	for _, record := range set.records {
		if k, ok := parseKey(record.sent); ok {
			keys = append(keys, k)
		}
	}
	slices.SortStableFunc(keys, compareKeys)
	var entryKeys []key
	if err := r.compute(func() { entryKeys = keysMatching(zone, keys, records) }); err != nil {
		return nil, err
	}
	if len(entryKeys) == 0 {
		return nil, blame(bogus(dns.ExtendedErrorCodeDNSKEYMissing, "no key of %s matches its DS records or trust anchor", zone), m)
	}
	sealed, err := r.verify(set, zone, entryKeys)
	if err != nil {
		return nil, blame(err, m)
	}
	l := r.newLink(zone, secure, min(ttl, sealed.ttl))
	l.keys = keys
	r.report.addRRset(set, finding{zone: zone, keyTag: sealed.keyTag})
	return l, nil
}

// keysMatching keeps the order of keys, and hashes each at most once for each type of digest.
func keysMatching(zone wire.Name, keys []key, records []ds) (found []key) {
	type id struct {
		tag                   uint16
		algorithm, digestType uint8
		digest                string
	}
	wanted, types := map[id]bool{}, map[uint8]bool{}
	for _, d := range records {
		wanted[id{d.tag, d.algorithm, d.digestType, string(d.digest)}], types[d.digestType] = true, true
	}
	for _, k := range keys {
		for t := range types {
			if wanted[id{k.tag, k.algorithm, t, string(k.digest(zone, t))}] {
				found = append(found, k)
				break
			}
		}
	}
	return found
}
