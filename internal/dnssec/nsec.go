package dnssec

import "github.com/dnsrelay/dnsrelay/wire"

// An nsec says which types its owner has, and that no name lies between that and next.
type nsec struct {
	*rrset
	next  wire.Name
	types typeBitmap
}

func parseNSEC(set *rrset, zone wire.Name) (n nsec, ok bool) {
	if set.typ != wire.TypeNSEC {
		return nsec{}, false
	}
	n.rrset = set
	n.next, n.types, ok = cutName(set.records[0].sent)
	return n, ok && n.types.isValid() && n.next.Within(zone)
}

// covers needs name to be in the zone, whose last NSEC leads back to the apex.
func (n *nsec) covers(name, zone wire.Name) bool {
	if compareNames(n.owner, name) >= 0 || name.Within(n.owner) && n.types.endsZone() {
		return false
	}
	return compareNames(name, n.next) < 0 || sameName(n.next, zone)
}

func (p *proof) nsecAt(name wire.Name) *nsec {
	for i := range p.nsecs {
		if n := &p.nsecs[i]; sameName(n.owner, name) && p.trusts(n.rrset) {
			return n
		}
	}
	return nil
}

// nsecEncloser returns the longest name that exists at or above one without an NSEC of its
// own, or nil if that is not proven. It is name itself for an empty non-terminal.
func (p *proof) nsecEncloser(name wire.Name) wire.Name {
	for i := range p.nsecs {
		if n := &p.nsecs[i]; n.covers(name, p.zone) && p.trusts(n.rrset) {
			before, after := commonAncestor(name, n.owner), commonAncestor(name, n.next)
			if len(before) > len(after) {
				return before
			}
			return after
		}
	}
	return nil
}

// nsecNoName shows that neither name exists, nor a wildcard for it (RFC 4035, section 5.4).
func (p *proof) nsecNoName(name wire.Name) bool {
	encloser := p.nsecEncloser(name)
	return encloser != nil && !sameName(encloser, name) && sameName(p.nsecEncloser(wildcardAt(encloser)), encloser)
}

func (p *proof) nsecNoData(name wire.Name, t wire.Type) bool {
	if n := p.nsecAt(name); n != nil {
		return p.lacks(n.types, name, t)
	}
	encloser := p.nsecEncloser(name)
	if encloser == nil {
		return false
	}
	if sameName(encloser, name) {
		p.denied = interior
		return true
	}
	wildcard := wildcardAt(encloser)
	if n := p.nsecAt(wildcard); n != nil {
		return n.types.wildcardLacks(t)
	}
	return sameName(p.nsecEncloser(wildcard), wildcard) // it has only names under it (RFC 4592, section 2.2.1)
}
