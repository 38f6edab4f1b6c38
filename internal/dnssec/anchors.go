package dnssec

import (
	"cmp"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/miekg/dns"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/dnsrelay/dnsrelay/internal/netx/smallfile"
	"github.com/dnsrelay/dnsrelay/wire"
)

// The limits of a file of trust anchors.
const (
	maxAnchorFileSize = 1 << 20
	maxAnchors        = 10_000
)

// rootKeys are the root's key-signing keys of 2017 and 2024, as Debian's dns-root-data
// has them. Either is enough, so validation goes on once the first is revoked.
const rootKeys = `
. IN DS 20326 8 2 E06D44B80B8F1D39A95C0B0D7C65D08458E880409BBC683457104237C7F8EC8D
. IN DS 38696 8 2 683D2D0ACB8C9B712A1948B27F741219298D0A450D612C483AF444A4C0FB2B16
`

var rootAnchors = sync.OnceValue(func() Anchors {
	anchors, err := parseAnchors([]byte(rootKeys))
	if err != nil {
		panic(err)
	}
	return anchors
})

// Anchors are the keys that are trusted without proof. The zero value has none.
type Anchors struct{ byZone map[string]*anchor }

// An anchor is the trusted keys of one zone. A DNSKEY is held as its DS.
type anchor struct {
	zone wire.Name
	ds   []ds // only those that can be checked
}

// ReadAnchors is parseAnchors for a file.
func ReadAnchors(path string) (Anchors, error) {
	text, err := smallfile.Head(path, maxAnchorFileSize+1)
	if err != nil {
		return Anchors{}, err
	}
	if len(text) > maxAnchorFileSize {
		return Anchors{}, fmt.Errorf("%s: over the limit of 1 MiB", path)
	}
	anchors, err := parseAnchors(text)
	if err != nil {
		return Anchors{}, fmt.Errorf("%s: %w", path, err)
	}
	return anchors, nil
}

// parseAnchors reads DS and DNSKEY records in zone-file form. It is an error if there
// is none, or none for some zone that could be used, as that would turn validation off.
func parseAnchors(text []byte) (Anchors, error) {
	anchors := Anchors{byZone: map[string]*anchor{}}
	text, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), text)
	if err != nil {
		return Anchors{}, err
	}
	// The parser ends no line at a CR, so a comment would hide the keys after it.
	lines := strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(text))
	parser := dns.NewZoneParser(strings.NewReader(lines), ".", "")
	parser.SetDefaultTTL(0)
	count := 0
	for rr, ok := parser.Next(); ok; rr, ok = parser.Next() {
		if count++; count > maxAnchors {
			return Anchors{}, fmt.Errorf("over the limit of %d records", maxAnchors)
		}
		if err := anchors.add(rr); err != nil {
			return Anchors{}, fmt.Errorf("record %d: %w", count, err)
		}
	}
	if err := parser.Err(); err != nil {
		return Anchors{}, fmt.Errorf("expected DS or DNSKEY records in zone-file form: %s", strings.TrimPrefix(err.Error(), "dns: "))
	}
	if count == 0 {
		return Anchors{}, errors.New("it holds no DS or DNSKEY record")
	}
	for _, a := range anchors.byZone {
		if len(a.ds) == 0 {
			return Anchors{}, fmt.Errorf("no key for %s can be used: each is revoked, is no zone key, or has an algorithm or digest that is not supported", a.zone)
		}
	}
	return anchors, nil
}

func (as Anchors) add(rr dns.RR) error {
	zone, err := wire.ParseName(rr.Header().Name)
	if err != nil {
		return err
	}
	a := cmp.Or(as.byZone[string(zone)], &anchor{zone: zone})
	as.byZone[string(zone)] = a
	switch rr := rr.(type) {
	case *dns.DS:
		digest, err := hex.DecodeString(rr.Digest)
		d := ds{tag: rr.KeyTag, algorithm: rr.Algorithm, digestType: rr.DigestType, digest: digest}
		if hash, known := digests[d.digestType]; err != nil || known && len(digest) != hash.Size() {
			return errors.New("the digest is not valid")
		}
		if d.isSupported() {
			a.ds = append(a.ds, d)
		}
	case *dns.DNSKEY:
		var generic dns.RFC3597
		err := generic.ToRFC3597(rr)
		data, _ := hex.DecodeString(generic.Rdata)
		if err != nil || rr.PublicKey == "" {
			return errors.New("the key is not valid")
		}
		if k, ok := parseKey(data); ok {
			a.ds = append(a.ds, ds{tag: k.tag, algorithm: k.algorithm, digestType: dns.SHA256, digest: k.digest(zone, dns.SHA256)})
		}
	default:
		return fmt.Errorf("expected DS or DNSKEY, not %s", dns.Type(rr.Header().Rrtype))
	}
	return nil
}

// zones returns the anchors' zones, the root first.
func (as Anchors) zones() (zones []wire.Name) {
	for _, a := range as.byZone {
		zones = append(zones, a.zone)
	}
	slices.SortFunc(zones, compareNames)
	return zones
}
