package dnssec

import (
	"bytes"
	"cmp"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/wire"
)

const signatureFixedSize = 18

// inceptionSkew forgives a clock that is a little behind a signer's. An expired
// signature gets no such grace, as that would lengthen a replay.
const inceptionSkew = 5 * time.Minute

// A signature is an RRSIG record.
type signature struct {
	covered                            wire.Type
	algorithm                          uint8
	labels                             int
	originalTTL, expiration, inception uint32
	keyTag                             uint16
	signer                             wire.Name
	value                              []byte
	data                               []byte // the whole record's
}

func parseSignature(data []byte) (sig signature, ok bool) {
	if len(data) < signatureFixedSize {
		return signature{}, false
	}
	sig = signature{
		covered: wire.Type(be.Uint16(data)), algorithm: data[2], labels: int(data[3]),
		originalTTL: be.Uint32(data[4:]), expiration: be.Uint32(data[8:]), inception: be.Uint32(data[12:]),
		keyTag: be.Uint16(data[16:]), data: data,
	}
	sig.signer, sig.value, ok = cutName(data[signatureFixedSize:])
	return sig, ok
}

// dateOf returns the time closest to now that a signature's 32 bits can stand for (RFC 1982).
func (v *Validator) dateOf(serial uint32) time.Time {
	now := v.now().Unix()
	return time.Unix(now+int64(int32(serial-uint32(now))), 0).UTC()
}

// A seal is what a good signature says of its RRset.
type seal struct {
	ttl    uint32
	keyTag uint16
	// encloser is set for an RRset made from a wildcard, and is the wildcard's parent.
	encloser wire.Name
}

// verify looks for a signature of set by one of the keys of zone (RFC 4035, section 5.3).
// One that is good is enough (RFC 6840, section 5.4).
func (r *run) verify(set *rrset, zone wire.Name, keys []key) (seal, error) {
	failure := bogus(dns.ExtendedErrorCodeRRSIGsMissing, "%s has no signature by %s", set, zone)
	tried := 0
	for _, sig := range set.sigs {
		signedAs, encloser := signedOwner(set, sig.labels)
		if !sameName(sig.signer, zone) || signedAs == nil || !signedAs.Within(zone) {
			continue
		}
		candidates := keysWith(keys, sig.keyTag, sig.algorithm)
		if len(candidates) == 0 {
			if failure.code == dns.ExtendedErrorCodeRRSIGsMissing {
				failure = bogus(dns.ExtendedErrorCodeDNSKEYMissing, "%s is signed with key %d, which is not a trusted key of %s", set, sig.keyTag, zone)
			}
			continue
		}
		left, untimely := r.timeLeft(set, sig)
		if untimely != nil {
			failure = untimely
			continue
		}
		data := signedData(set, signedAs, sig)
		for _, k := range candidates {
			if tried++; tried > maxTriesPerRRset {
				return seal{}, overBudget("signatures to try for " + set.String())
			}
			if good, err := r.checkSignature(k, data, sig.value); err != nil {
				return seal{}, err
			} else if good {
				return seal{ttl: min(set.ttl, sig.originalTTL, left), keyTag: k.tag, encloser: encloser}, nil
			}
		}
		failure = bogus(dns.ExtendedErrorCodeDNSBogus, "the signature of %s by key %d of %s is wrong", set, sig.keyTag, zone)
	}
	return seal{}, failure
}

// signedOwner returns the name under which set was signed, or nil if none can have that many
// labels. For a wildcard's expansion it also returns the wildcard's parent.
func signedOwner(set *rrset, labels int) (owner, encloser wire.Name) {
	if own := countLabels(set.owner); labels >= own {
		if labels > own {
			return nil, nil
		}
		return set.owner, nil
	}
	encloser = lastLabels(set.owner, labels)
	if owner = wildcardAt(encloser); sameName(owner, set.owner) {
		return owner, nil
	}
	switch set.typ {
	case wire.TypeNSEC3, wire.TypeDS, typeDNSKEY, wire.TypeSOA, wire.TypeDNAME:
		return nil, nil // under another name, these would say what the zone never did (RFC 4592, section 4)
	}
	return owner, encloser
}

func compareKeys(a, b key) int {
	return cmp.Or(cmp.Compare(a.tag, b.tag), cmp.Compare(a.algorithm, b.algorithm))
}

// keysWith searches sorted keys, as a zone may have thousands, and as many signatures that name none.
func keysWith(keys []key, tag uint16, algorithm uint8) []key {
	want := key{tag: tag, algorithm: algorithm}
	start, _ := slices.BinarySearchFunc(keys, want, compareKeys)
	end := start
	for end < min(len(keys), start+maxKeysPerTag) && compareKeys(keys[end], want) == 0 {
		end++
	}
	return keys[start:end]
}

// timeLeft returns the seconds until sig expires.
func (r *run) timeLeft(set *rrset, sig signature) (uint32, *bogusError) {
	now := r.now()
	from, until := r.dateOf(sig.inception), r.dateOf(sig.expiration)
	if r.clockIsBehind && from.After(now) {
		now = from
	}
	switch {
	case until.Before(from):
		return 0, bogus(dns.ExtendedErrorCodeDNSBogus, "the signature of %s expires before it begins", set)
	case until.Before(now):
		return 0, bogus(dns.ExtendedErrorCodeSignatureExpired, "the signature of %s expired at %s", set, until.Format(time.RFC3339))
	case from.After(now.Add(inceptionSkew)):
		return 0, bogus(dns.ExtendedErrorCodeSignatureNotYetValid, "the signature of %s is not valid until %s", set, from.Format(time.RFC3339))
	}
	return uint32(until.Sub(now) / time.Second), nil
}

// signedData returns what sig was computed over (RFC 4034, section 3.1.8.1).
func signedData(set *rrset, owner wire.Name, sig signature) []byte {
	data := slices.Concat(sig.data[:signatureFixedSize], []byte(sig.signer))
	sorted := slices.SortedFunc(slices.Values(set.records), func(a, b rdata) int { return bytes.Compare(a.canonical, b.canonical) })
	for _, record := range sorted {
		data = appendRecord(data, owner, set.typ, sig.originalTTL, record.canonical)
	}
	return data
}

func appendRecord(dst, owner []byte, t wire.Type, ttl uint32, data []byte) []byte {
	dst = be.AppendUint16(append(dst, owner...), uint16(t))
	dst = be.AppendUint32(be.AppendUint16(dst, dns.ClassINET), ttl)
	return append(be.AppendUint16(dst, uint16(len(data))), data...)
}
