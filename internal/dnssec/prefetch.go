package dnssec

import (
	"slices"

	"golang.org/x/net/publicsuffix"

	"github.com/dnsrelay/dnsrelay/wire"
)

// Walking a chain of trust takes one round trip for each record. So the records that a
// walk is likely to need are asked for beforehand, all at once. A wrong guess costs a
// query, and never changes a verdict.

const (
	// maxGuesses is how many levels of a name are asked about at a time.
	maxGuesses = 4
	// unneededTTL is how long a wrong guess is not made again.
	unneededTTL = 3600
)

// prefetchFor asks for the keys of the zones that name is likely to be in or under: its
// ancestors, and itself if it is a domain that one can register. It returns those names.
func (r *run) prefetchFor(name wire.Name) (guessed []wire.Name) {
	a := r.anchorOf(name)
	if a == nil {
		return nil
	}
	for at := r.closestKnownZone(a, name); len(guessed) < maxGuesses; at = childToward(at, name) {
		switch l := r.knownLink(at); {
		case l != nil && (l.kind == insecure || l.kind == broken || l.kind == leaf):
			return guessed
		case l != nil:
		case sameName(at, name) && !isLikelyApex(a, name), len(at) > len(a.zone) && at.Label()[0] == '_':
			return guessed
		default:
			r.prefetchKeys(a, at)
			guessed = append(guessed, at)
		}
		if sameName(at, name) {
			break
		}
	}
	return guessed
}

func isLikelyApex(a *anchor, name wire.Name) bool {
	if countLabels(name) <= max(2, countLabels(a.zone)) {
		return true
	}
	suffix, _ := publicsuffix.PublicSuffix(name.String())
	return len(suffix) >= len(name.Parent().String())
}

func (r *run) prefetchKeys(a *anchor, zone wire.Name) {
	if !sameName(zone, a.zone) {
		r.fetch(zone, wire.TypeDS)
	}
	r.fetch(zone, typeDNSKEY)
}

// prefetchSigners asks for what the links of a chain of aliases need, so
// that they take one further round trip between them.
func (r *run) prefetchSigners(m *message, asked wire.Name) (guessed []wire.Name) {
	for _, set := range slices.Concat(m.answer, m.authority) {
		a := r.anchorOf(set.owner)
		switch {
		case r.spent.subqueries >= maxSubqueries/2: // the rest is for what is known to be needed
			return guessed
		case a == nil:
		case len(set.sigs) > 0 && set.owner.Within(set.sigs[0].signer) && set.sigs[0].signer.Within(a.zone):
			signer := set.sigs[0].signer
			guessed = append(guessed, r.prefetchFor(signer)...)
			if l := r.knownLink(signer); (l == nil || l.kind == unneeded) && r.insecureAbove(a, signer) == nil {
				r.prefetchKeys(a, signer)
			}
		case !sameName(set.owner, asked):
			guessed = append(guessed, r.prefetchFor(set.owner)...)
		}
	}
	return guessed
}

// prefetchDelegations asks for the DS records from one name on, down toward another,
// unless the first is already on its way.
func (r *run) prefetchDelegations(a *anchor, from, name wire.Name) {
	if sameName(from, a.zone) || r.fetches[fetchKey{string(from), wire.TypeDS}] != nil {
		return
	}
	for i := range min(maxGuesses, countLabels(name)-countLabels(from)+1) {
		r.fetch(lastLabels(name, countLabels(from)+i), wire.TypeDS)
	}
}

// noteWrongGuesses keeps the names in a known zone from costing more than one query each.
func (r *run) noteWrongGuesses(guessed []wire.Name) {
	for _, name := range guessed {
		if a := r.anchorOf(name); r.knownLink(name) == nil && r.insecureAbove(a, name) == nil {
			r.remember(r.newLink(name, unneeded, unneededTTL))
		}
	}
}
