package dnssec

import (
	"bytes"
	"crypto/sha1"
	"encoding/base32"
	"fmt"
	"slices"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/wire"
)

var base32Hex = base32.NewEncoding("0123456789abcdefghijklmnopqrstuv").WithPadding(base32.NoPadding)

// An nsec3 is as an nsec, for the hashes of names.
type nsec3 struct {
	*rrset
	hash, next []byte
	salt       string
	iterations int
	// optOut says that unsigned delegations may lie in the range, and so anything under those.
	optOut bool
	types  typeBitmap
}

// parseNSEC3 refuses a record with an unknown hash or flag (RFC 5155, sections 8.1 and 8.2).
func parseNSEC3(set *rrset, zone wire.Name) (n nsec3, ok bool) {
	const fixedSize, optOutFlag = 5, 1
	data := set.records[0].sent
	if set.typ != wire.TypeNSEC3 || len(data) < fixedSize || data[0] != dns.SHA1 || data[1]&^optOutFlag != 0 {
		return nsec3{}, false
	}
	saltSize, rest := int(data[4]), data[fixedSize:]
	if len(rest) < saltSize+1+sha1.Size || rest[saltSize] != sha1.Size || set.owner.IsRoot() {
		return nsec3{}, false
	}
	n = nsec3{rrset: set, salt: string(rest[:saltSize]), iterations: int(be.Uint16(data[2:])), optOut: data[1] == optOutFlag}
	n.next, n.types = rest[saltSize+1:][:sha1.Size], rest[saltSize+1+sha1.Size:]
	hash, err := base32Hex.AppendDecode(nil, set.owner.Label())
	n.hash = hash
	return n, err == nil && len(hash) == sha1.Size && sameName(set.owner.Parent(), zone) && n.types.isValid()
}

func (n *nsec3) matches(hash []byte) bool { return bytes.Equal(n.hash, hash) }

func (n *nsec3) covers(hash []byte) bool {
	after, before := bytes.Compare(n.hash, hash) < 0, bytes.Compare(hash, n.next) < 0
	if bytes.Compare(n.hash, n.next) < 0 {
		return after && before
	}
	return after || before // the last record wraps around
}

type hashKey struct {
	name, salt string
	iterations int
}

func (r *run) hashName(name wire.Name, n *nsec3) (hash []byte, err error) {
	key := hashKey{string(name), n.salt, n.iterations}
	if hash = r.hashes[key]; hash != nil {
		return hash, nil
	}
	if r.spent.hashes++; r.spent.hashes > maxHashes {
		return nil, overBudget("NSEC3 hashes to compute")
	}
	err = r.compute(func() {
		input := append(slices.Clone(name), n.salt...)
		for range n.iterations + 1 {
			sum := sha1.Sum(input)
			input = append(append(input[:0], sum[:]...), n.salt...)
		}
		hash = input[:sha1.Size]
	})
	r.hashes[key] = hash
	return hash, err
}

// findNSEC3 returns a trusted record that matches or covers name, or nil.
func (p *proof) findNSEC3(name wire.Name, fits func(*nsec3, []byte) bool) *nsec3 {
	for i := range p.nsec3s {
		n := &p.nsec3s[i]
		if n.iterations > maxIterations { // tooManyIterations has found it forged
			continue
		}
		hash, err := p.run.hashName(name, n)
		if err != nil {
			p.fail(err)
			return nil
		}
		if fits(n, hash) && p.trusts(n.rrset) {
			return n
		}
	}
	return nil
}

// tooManyIterations gives up on a zone whose hashes cost too much. The record must be
// signed, or anyone could make a zone insecure (RFC 9276, section 3.2).
func (p *proof) tooManyIterations(name wire.Name) bool {
	return slices.ContainsFunc(p.nsec3s, func(n nsec3) bool { return n.iterations > maxIterations && p.trusts(n.rrset) }) &&
		p.giveUp(name, wire.ExtendedError{
			Code: wire.ErrorCode(dns.ExtendedErrorCodeUnsupportedNSEC3IterValue),
			Text: fmt.Sprintf("%s has over %d NSEC3 iterations", p.zone, maxIterations),
		})
}

// nsec3Denial shows what p.rcode says of name (RFC 5155, sections 8.3 to 8.7).
func (p *proof) nsec3Denial(name wire.Name, t wire.Type) bool {
	if p.tooManyIterations(name) {
		return true
	}
	if n := p.findNSEC3(name, (*nsec3).matches); n != nil {
		return p.rcode == wire.NoError && p.lacks(n.types, name, t)
	}
	var encloser *nsec3
	nextCloser := name
	for ; isBelow(nextCloser, p.zone); nextCloser = nextCloser.Parent() {
		if encloser = p.findNSEC3(nextCloser.Parent(), (*nsec3).matches); encloser != nil {
			break
		}
	}
	if encloser == nil || encloser.types.endsZone() {
		return false
	}
	cover, wildcard := p.findNSEC3(nextCloser, (*nsec3).covers), wildcardAt(nextCloser.Parent())
	if cover == nil {
		return false
	}
	var proven bool
	if p.rcode == wire.NXDomain {
		proven = p.findNSEC3(wildcard, (*nsec3).covers) != nil
	} else if n := p.findNSEC3(wildcard, (*nsec3).matches); n != nil {
		proven = n.types.wildcardLacks(t) || cover.optOut && t == wire.TypeDS
	} else {
		proven = cover.optOut
	}
	return proven && (!cover.optOut || p.giveUp(nextCloser, wire.ExtendedError{}))
}

// nsec3Expansion shows that the name next to a wildcard does not exist (RFC 5155, section 8.8).
func (p *proof) nsec3Expansion(nextCloser wire.Name) bool {
	if p.tooManyIterations(nextCloser) {
		return true
	}
	cover := p.findNSEC3(nextCloser, (*nsec3).covers)
	return cover != nil && (!cover.optOut || p.giveUp(nextCloser, wire.ExtendedError{}))
}
