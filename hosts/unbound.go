package hosts

import (
	"bytes"

	"github.com/dnsrelay/dnsrelay/wire"
)

const (
	faultZoneResolves fault = "a local-zone of this type does not block"
	faultUnbound      fault = `expected local-zone: "name" and a type of zone that Unbound knows`
	faultLocalData    fault = "local-data outside a local-zone blocks only with a null address"
)

func (l *listReader) readUnbound(text []byte) (listSyntax, fault) {
	text = trimSpace(bytes.TrimPrefix(cutComment(text, '#'), []byte("server:")))
	key, value, _ := bytes.Cut(text, []byte(":"))
	switch string(key) {
	case "", "local-data-ptr":
		return syntaxNone, ""
	case "local-zone":
		return syntaxUnbound, l.readLocalZone(trimSpace(value))
	case "local-data":
		return syntaxUnbound, l.readLocalData(unquote(trimSpace(value)))
	}
	return syntaxNone, faultUnknown
}

func (l *listReader) readLocalZone(text []byte) fault {
	zone, zoneType := cutField(text)
	zone = unquote(zone)
	blocks := true
	switch string(unquote(zoneType)) {
	case "always_null", "always_nxdomain", "always_refuse", "always_nodata", "always_deny",
		"deny", "refuse", "static", "redirect", "inform_deny", "inform_redirect":
	case "block_a":
		l.rule.types = append(l.rule.types, wire.TypeA)
	case "block_aaaa":
		l.rule.types = append(l.rule.types, wire.TypeAAAA)
	case "transparent", "typetransparent", "always_transparent", "inform", "nodefault", "noview", "ipset":
		blocks = false
	default:
		return faultUnbound
	}
	if blocks && string(zone) == "." {
		return l.coverEverything()
	}
	if bad := l.addTarget(zone, scopeSubtree); bad != "" {
		return bad
	}
	if l.unboundZone = l.unboundZone[:0]; blocks && len(l.rule.types) == 0 || l.kind != kindBlocklist {
		l.unboundZone = append(l.unboundZone, l.rule.targets[0].name...)
	}
	if !blocks && l.kind == kindBlocklist {
		return faultZoneResolves
	}
	return ""
}

// readLocalData reads a record. One that follows its zone adds nothing to it;
// some lists have no zones, and block each name with a record alone.
func (l *listReader) readLocalData(text []byte) fault {
	owner, _ := cutField(text)
	name, bad := l.name(owner)
	if bad != "" || len(l.unboundZone) > 0 && wire.Name(name).Within(l.unboundZone) || isPreamble(name) {
		return bad
	}
	if r, ok := parseRecord(text); !ok || !isNullAddress(r.data) {
		return faultLocalData
	}
	l.rule.targets = append(l.rule.targets, target{name, scopeExact})
	return ""
}

func unquote(text []byte) []byte {
	if last := len(text) - 1; last > 0 && text[0] == text[last] && hasPrefix(text, `"`, "'") {
		return text[1:last]
	}
	return text
}
