package hosts

import (
	"bytes"
	"slices"

	"github.com/dnsrelay/dnsrelay/wire"
)

const (
	faultTrigger   fault = "RPZ triggers on addresses, clients and name servers are not supported"
	faultPolicy    fault = "the record is no RPZ policy that blocks or allows"
	faultDirective fault = "of a zone file's directives only $ORIGIN and $TTL are supported"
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
		if t, isType := parseType(field); isType && len(text) > 0 && (i > 0 || !followsOwner(text)) {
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

// followsOwner tells the owner in "mx CNAME ." from a type.
func followsOwner(text []byte) bool {
	field, _ := cutField(text)
	return equalFold(field, "in", "cname", "a", "aaaa")
}

// isDuration accepts 3600 and 1h30m.
func isDuration(field []byte) bool {
	return len(field) > 0 && isDigit(field[0]) && len(bytes.TrimLeft(field, "0123456789smhdwSMHDW")) == 0
}

// A zoneState is what the earlier lines of a zone file mean for the next. Its
// names are text without the last dot.
type zoneState struct {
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

func (z *zoneState) readDirective(r record) fault {
	switch {
	case equalFold(r.owner, "$ttl"):
	case equalFold(r.owner, "$origin"):
		origin := z.complete(r.data)
		if len(origin) > maxNameSize {
			return faultLongName
		}
		z.origin = append(z.origin[:0], origin...)
		if _, inZone := z.cutApex(z.origin); !inZone && !z.begun && len(z.origin) > 0 {
			z.apex = append(z.apex[:0], z.origin...)
		}
	default:
		return faultDirective
	}
	return ""
}

func (l *listReader) readRPZ(r record) (listSyntax, fault) {
	z := &l.zone
	if hasPrefix(r.owner, "$") {
		return syntaxNone, z.readDirective(r)
	}
	z.begun = true
	switch {
	case r.rrType == wire.TypeSOA:
		if len(r.owner) > 0 {
			z.apex = append(z.apex[:0], z.complete(r.owner)...)
		}
		z.soaLeft, z.soaOpen = soaFields, slices.Contains(r.data, '(')
		z.continuesSOA(r.data)
		return syntaxNone, ""
	case r.rrType == wire.TypeNS:
		return syntaxNone, ""
	case len(r.owner) == 0: // a further record of a name that has its rule
		if looksLikeAddr(r.data) || hasPrefix(r.data, `"`) {
			return syntaxNone, ""
		}
		return syntaxNone, faultUnknown
	}
	trigger, _ := z.cutApex(z.complete(r.owner))
	if len(trigger) == 0 {
		return syntaxNone, ""
	}
	return syntaxRPZ, l.readPolicy(trigger, r)
}

func (l *listReader) readPolicy(trigger []byte, r record) fault {
	if last := trigger[bytes.LastIndexByte(trigger, '.')+1:]; len(last) > 4 && equalFold(last[:4], "rpz-") {
		return faultTrigger
	}
	data, rest := cutField(r.data)
	cname := r.rrType == wire.TypeCNAME
	redirects := cname && hasSuffix(data, ".") && !hasPrefix(data, "rpz-") ||
		(r.rrType == wire.TypeA || r.rrType == wire.TypeAAAA) && looksLikeAddr(data)
	switch {
	case len(rest) > 0 && rest[0] != '#':
		return faultPolicy
	case cname && equalFold(data, ".", "*.", "rpz-drop.", "rpz-drop"):
		if string(trigger) == "*" {
			return l.coverEverything()
		}
	case cname && equalFold(data, "rpz-passthru.", "rpz-passthru"),
		cname && bytes.EqualFold(bytes.TrimSuffix(data, []byte(".")), trigger): // the older form of passthru
		l.rule.action = actionExcept
	case !redirects || !slices.Contains(bytes.TrimPrefix(trigger, []byte("*.")), '.'):
		// An ordinary zone has "www" and "*.dev", which are not top-level domains.
		return faultPolicy
	}
	return l.addWildTarget(trigger, scopeExact)
}
