package reader

import (
	"bytes"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/hosts/internal/rule"
	"github.com/dnsrelay/dnsrelay/internal/netx/rrtype"
	"github.com/dnsrelay/dnsrelay/wire"
)

const skipNoOwner SkipReason = "a record needs its own name, and all its data, on one line"

// cutZoneFields reads "[TTL] [IN] TYPE data", with the TTL and the class in either order.
func cutZoneFields(text []byte) (ttl []byte, t wire.Type, data []byte, ok bool) {
	for range 3 {
		var field []byte
		switch field, text = cutField(text); {
		case len(text) == 0:
			return nil, 0, nil, false
		case isDuration(field) && ttl == nil:
			ttl = field
		case !equalFold(field, "in"):
			if t, ok = rrtype.ParseCommon(field); !ok && !isDigit(field[0]) && !looksLikeAddr(field) {
				t, ok = rrtype.Parse(string(field))
			}
			return ttl, t, text, ok
		}
	}
	return nil, 0, nil, false
}

func (p *parser) isZoneLine() bool {
	_, _, _, ok := cutZoneFields(cutUnquotedComment(p.rest))
	return ok || equalFold(p.field, "$origin", "$ttl", "$include", "$generate") || p.lacksOwner()
}

// lacksOwner reports whether the line is a zone's record that leaves its name to the line
// before. Outside a zone, "mx 192.0.2.1" and "300 A 192.0.2.1" are about hosts of those names.
func (p *parser) lacksOwner() bool {
	if equalFold(p.field, "in") || len(p.zone.origin) > 0 {
		_, _, _, hasOwner := cutZoneFields(p.rest)
		_, _, _, ok := cutZoneFields(p.text)
		return ok && (!hasOwner || isDuration(p.field) || equalFold(p.field, "in"))
	}
	return false
}

// readZoneLine reads "name [TTL] [IN] TYPE data" or a directive. A name needs no last
// dot, unless there is an $ORIGIN.
func (p *parser) readZoneLine() SkipReason {
	rest := cutUnquotedComment(p.rest)
	switch {
	case equalFold(p.field, "$ttl"):
		if _, bad := parseTTL(rest); bad != "" {
			return bad
		}
		p.defaultTTL = bytes.Clone(rest)
		return ignored
	case hasPrefix(p.field, "$"):
		return p.zone.readDirective(record{owner: p.field, data: rest})
	case p.lacksOwner():
		return skipNoOwner
	}
	ttl, t, data, _ := cutZoneFields(rest)
	if uint16(t) != dns.TypeTXT && hasSuffix(data, "(") {
		return skipNoOwner
	}
	if ttl == nil {
		ttl = p.defaultTTL
	}
	if bad := p.addWildTarget(p.zone.complete(p.field), rule.Exact); bad != "" {
		return bad
	}
	return p.addRecord(t, ttl, data)
}

// cutUnquotedComment drops a comment that starts outside quotes, after a space, with # or ;.
func cutUnquotedComment(text []byte) []byte {
	quoted := false
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case c == '\\':
			i++
		case c == '"':
			quoted = !quoted
		case (c == '#' || c == ';') && !quoted && (i == 0 || isSpace(text[i-1])):
			return trimSpace(text[:i])
		}
	}
	return text
}
