package reader

import (
	"bytes"

	"github.com/dnsrelay/dnsrelay/hosts/internal/rule"
)

const (
	skipForwards     SkipReason = "server=/name/IP forwards a name and does not block it"
	skipRecordInList SkipReason = "the line gives a record, which works in a table (--hosts), as a list only blocks"
	skipDnsmasq      SkipReason = `expected "address=/name/", with an IP address, # or nothing after it`
)

func (p *parser) isDnsmasq() bool {
	key, _, ok := bytes.Cut(p.text, []byte("="))
	return ok && equalFold(trimSpace(key), "address", "local", "server")
}

// readDnsmasq reads option=/name/name.../value. To dnsmasq, local and server are
// one option. A # as the name is every name; as an address it is the null
// address, and as a server it means "resolve as usual", which is an exception.
func (p *parser) readDnsmasq() SkipReason {
	key, text, _ := bytes.Cut(p.text, []byte("="))
	text, rest := cutField(trimSpace(text))
	last := bytes.LastIndexByte(text, '/')
	if last < 2 || text[0] != '/' || len(rest) > 0 && rest[0] != '#' {
		return skipDnsmasq
	}
	domains, value := text[1:last], text[last+1:]
	usual := string(value) == "#"
	blocks := len(value) == 0

	switch {
	case blocks:
	case equalFold(trimSpace(key), "address"):
		if !usual && !looksLikeAddr(value) {
			return skipDnsmasq
		}
		p.noteAddrText(value)
		blocks = usual || isNullAddress(value)
	case usual && p.kind != Names:
		p.rule.Action = rule.Except
	case p.kind == Blocklist:
		return skipForwards
	}
	if string(domains) == "#" {
		if !blocks {
			return skipTooWide
		}
		return p.coverEverything()
	}
	return p.addDnsmasqDomains(domains)
}

// addDnsmasqDomains reads name/name...
func (p *parser) addDnsmasqDomains(domains []byte) SkipReason {
	for domain := range bytes.SplitSeq(domains, []byte("/")) {
		if bad := p.addWildTarget(bytes.TrimPrefix(domain, []byte(".")), rule.Subtree); bad != "" {
			return bad
		}
	}
	return ""
}

// isNullAddress reports whether text is an address that leads nowhere.
func isNullAddress(text []byte) bool {
	return equalFold(text, "0.0.0.0", "127.0.0.1", "::", "::0", "::1")
}
