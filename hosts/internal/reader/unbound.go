package reader

import (
	"bytes"

	"github.com/dnsrelay/dnsrelay/hosts/internal/rule"
	"github.com/dnsrelay/dnsrelay/wire"
)

const (
	skipZoneResolves SkipReason = "a local-zone of this type does not block"
	skipUnbound      SkipReason = `expected local-zone: "name" and a type of zone that Unbound knows`
	skipLocalData    SkipReason = "local-data outside a local-zone blocks only with a null address; a table (--hosts) serves \"name TYPE data\""
)

func (p *parser) isUnbound() bool {
	return hasPrefix(p.text, "local-zone:", "local-data:", "local-data-ptr:", "server:")
}

func (p *parser) readUnbound() SkipReason {
	text := trimSpace(bytes.TrimPrefix(cutComment(p.text, '#'), []byte("server:")))
	key, value, _ := bytes.Cut(text, []byte(":"))
	switch string(key) {
	case "", "local-data-ptr":
		return ignored
	case "local-zone":
		return p.readLocalZone(trimSpace(value))
	case "local-data":
		return p.readLocalData(unquote(trimSpace(value)))
	}
	return skipUnknown
}

func (p *parser) readLocalZone(text []byte) SkipReason {
	zone, zoneType := cutField(text)
	zone = unquote(zone)
	blocks := true
	switch string(unquote(zoneType)) {
	case "always_null", "always_nxdomain", "always_refuse", "always_nodata", "always_deny",
		"deny", "refuse", "static", "redirect", "inform_deny", "inform_redirect":
	case "block_a":
		p.rule.Types = append(p.rule.Types, wire.TypeA)
	case "block_aaaa":
		p.rule.Types = append(p.rule.Types, wire.TypeAAAA)
	case "transparent", "typetransparent", "always_transparent", "inform", "nodefault", "noview", "ipset":
		blocks = false
	default:
		return skipUnbound
	}
	if blocks && string(zone) == "." {
		return p.coverEverything()
	}
	if bad := p.addTarget(zone, rule.Subtree); bad != "" {
		return bad
	}
	if p.unboundZone = p.unboundZone[:0]; blocks && len(p.rule.Types) == 0 || p.kind != Blocklist {
		p.unboundZone = append(p.unboundZone, p.rule.Targets[0].Name...)
	}
	if !blocks && p.kind == Blocklist {
		return skipZoneResolves
	}
	return ""
}

// readLocalData reads a record. One that follows its zone adds nothing to it;
// some lists have no zones, and block each name with a record alone.
func (p *parser) readLocalData(text []byte) SkipReason {
	owner, _ := cutField(text)
	name, bad := p.name(owner)
	if bad != "" || isPreamble(name) {
		return bad
	}
	r, ok := parseRecord(text)
	if len(p.unboundZone) > 0 && wire.Name(name).Within(p.unboundZone) {
		p.noteAddrText(r.data)
		return ""
	}
	if !ok || !isNullAddress(r.data) {
		return skipLocalData
	}
	p.rule.Targets = append(p.rule.Targets, rule.Target{Name: name, Scope: rule.Exact})
	return ""
}

func unquote(text []byte) []byte {
	if last := len(text) - 1; last > 0 && text[0] == text[last] && hasPrefix(text, `"`, "'") {
		return text[1:last]
	}
	return text
}
