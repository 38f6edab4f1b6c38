package reader

import (
	"bytes"
	"slices"

	"github.com/dnsrelay/dnsrelay/hosts/internal/rule"
	"github.com/dnsrelay/dnsrelay/internal/netx/rrtype"
	"github.com/dnsrelay/dnsrelay/wire"
)

const (
	skipTrigger   SkipReason = "RPZ triggers on addresses, clients and name servers are not supported"
	skipPolicy    SkipReason = "the record is no RPZ policy that blocks or allows"
	skipDirective SkipReason = "of a zone file's directives only $ORIGIN and $TTL are supported"
)

// soaFields is two names and five numbers.
const soaFields, soaNumbers = 7, 5

// A record is a line of a zone file. A directive has only an owner and data.
type record struct {
	owner  []byte // empty if it is that of the line before
	rrType wire.Type
	data   []byte
}

// parseRecord reads "[owner] [TTL] [IN] type data" or "$DIRECTIVE data".
func parseRecord(text []byte) (r record, ok bool) {
	text = cutComment(text, ';')
	if hasPrefix(text, "$") {
		r.owner, r.data = cutField(text)
		return r, true
	}
	for i := 0; i < 4 && len(text) > 0; i++ {
		var field []byte
		field, text = cutField(text)
		if t, isType := rrtype.ParseCommon(field); isType && len(text) > 0 && (i > 0 || !followsOwner(text)) {
			r.rrType, r.data = t, text
			return r, true
		}
		if !isDuration(field) && !equalFold(field, "in") {
			if i > 0 {
				break
			}
			r.owner = field
		}
	}
	return r, false
}

// followsOwner reports whether text starts with a class or a type. Then the field
// before it is an owner, even if it reads as a type, like the mx in "mx CNAME .".
func followsOwner(text []byte) bool {
	field, _ := cutField(text)
	return equalFold(field, "in", "cname", "a", "aaaa")
}

// isDuration accepts 3600 and 1h30m.
func isDuration(field []byte) bool {
	return len(field) > 0 && isDigit(field[0]) && len(bytes.TrimLeft(field, "0123456789smhdwSMHDW")) == 0
}

// A zoneState carries the origin and the apex from line to line. Its
// names are text without the last dot.
type zoneState struct {
	record  record // the current line, as isRPZ parsed it
	origin  []byte // completes relative names
	apex    []byte // the policy zone's own name, which is no part of a trigger
	begun   bool   // a record has been read, so only an SOA can name another apex
	soaLeft int    // fields of an SOA record that are still to come
	soaOpen bool   // and its closing parenthesis
	full    []byte // scratch space for a completed name
}

// continuesSOA takes a line if it is a further line of an SOA record. Any other
// line ends the record, so that a lost parenthesis swallows no rules.
func (z *zoneState) continuesSOA(text []byte) bool {
	if !z.soaOpen {
		return false
	}
	text = cutComment(text, ';')
	z.soaOpen = !slices.Contains(text, ')')
	for len(text) > 0 {
		var field []byte
		field, text = cutField(text)
		if field = bytes.Trim(field, "()"); len(field) == 0 {
			continue
		}
		if z.soaLeft == 0 || z.soaLeft <= soaNumbers && !isDuration(field) {
			z.soaOpen = false
			return false
		}
		z.soaLeft--
	}
	return true
}

// complete returns the full form of a name. It lasts until the next call.
func (z *zoneState) complete(name []byte) []byte {
	switch {
	case string(name) == "@":
		return z.origin
	case hasSuffix(name, ".") || len(z.origin) == 0:
		return bytes.TrimSuffix(name, []byte("."))
	}
	z.full = append(append(append(z.full[:0], name...), '.'), z.origin...)
	return z.full
}

// cutApex returns what comes before the apex in a full name.
func (z *zoneState) cutApex(name []byte) (before []byte, inZone bool) {
	i := len(name) - len(z.apex)
	if len(z.apex) == 0 || i < 0 || i > 0 && name[i-1] != '.' || !bytes.EqualFold(name[i:], z.apex) {
		return name, false
	}
	return name[:max(i-1, 0)], true
}

func (z *zoneState) readDirective(r record) SkipReason {
	switch {
	case equalFold(r.owner, "$ttl"):
	case equalFold(r.owner, "$origin"):
		origin := z.complete(r.data)
		if len(origin) > rule.MaxNameSize {
			return skipLongName
		}
		z.origin = append(z.origin[:0], origin...)
		if _, inZone := z.cutApex(z.origin); !inZone && !z.begun && len(z.origin) > 0 {
			z.apex = append(z.apex[:0], z.origin...)
		}
	default:
		return skipDirective
	}
	return ignored
}

func (p *parser) isRPZ() (ok bool) {
	p.zone.record, ok = parseRecord(p.text)
	return ok
}

func (p *parser) readRPZ() SkipReason {
	z, r := &p.zone, p.zone.record
	if hasPrefix(r.owner, "$") {
		return z.readDirective(r)
	}
	z.begun = true
	switch {
	case r.rrType == wire.TypeSOA:
		if len(r.owner) > 0 {
			z.apex = append(z.apex[:0], z.complete(r.owner)...)
		}
		z.soaLeft, z.soaOpen = soaFields, slices.Contains(r.data, '(')
		z.continuesSOA(r.data)
		return ignored
	case r.rrType == wire.TypeNS,
		len(r.owner) == 0 && (looksLikeAddr(r.data) || hasPrefix(r.data, `"`)): // a further record of a name that has its rule
		return ignored
	case len(r.owner) == 0:
		return skipUnknown
	}
	trigger, _ := z.cutApex(z.complete(r.owner))
	if len(trigger) == 0 {
		return ignored
	}
	return p.readPolicy(trigger, r)
}

func (p *parser) readPolicy(trigger []byte, r record) SkipReason {
	if last := trigger[bytes.LastIndexByte(trigger, '.')+1:]; len(last) > 4 && equalFold(last[:4], "rpz-") {
		return skipTrigger
	}
	data, rest := cutField(r.data)
	cname := r.rrType == wire.TypeCNAME
	redirects := cname && hasSuffix(data, ".") && !hasPrefix(data, "rpz-") ||
		(r.rrType == wire.TypeA || r.rrType == wire.TypeAAAA) && looksLikeAddr(data)
	switch {
	case len(rest) > 0 && rest[0] != '#':
		return skipPolicy
	case cname && equalFold(data, ".", "*.", "rpz-drop.", "rpz-drop"):
		if string(trigger) == "*" {
			return p.coverEverything()
		}
	case cname && equalFold(data, "rpz-passthru.", "rpz-passthru"),
		cname && bytes.EqualFold(bytes.TrimSuffix(data, []byte(".")), trigger): // the older form of passthru
		p.rule.Action = rule.Except
	case !redirects || !slices.Contains(bytes.TrimPrefix(trigger, []byte("*.")), '.'):
		// An ordinary zone has "www" and "*.dev", which are not top-level domains.
		return skipPolicy
	}
	if !cname {
		p.noteAddrText(data)
	}
	return p.addWildTarget(trigger, rule.Exact)
}
