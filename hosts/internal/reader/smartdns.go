package reader

import (
	"bytes"

	"github.com/dnsrelay/dnsrelay/hosts/internal/pattern"
	"github.com/dnsrelay/dnsrelay/hosts/internal/rule"
	"github.com/dnsrelay/dnsrelay/wire"
)

const (
	skipSmartDNS   SkipReason = `expected "address /name/" with #, #4, #6, -, -4, -6 or an IP address after it`
	skipNoBlock    SkipReason = "the SmartDNS rule says how to resolve a name, and does not block it"
	skipNoGroup    SkipReason = "the SmartDNS rule takes a name out of a group of servers"
	skipSomeClient SkipReason = "the SmartDNS rule is for a group of clients; give those their own list"
)

func (p *parser) isSmartDNS() bool {
	switch string(p.field) {
	case "address":
		return hasPrefix(p.rest, "/") || equalFold(p.rest, "#", "#4", "#6", "-", "-4", "-6")
	case "nameserver", "domain-rules":
		return hasPrefix(p.rest, "/")
	case "conf-file", "domain-set", "group-begin", "group-end":
		return true
	}
	return false
}

// readSmartDNS reads "address [/name/]value", "nameserver /name/group" and
// "domain-rules /name/ option...".
func (p *parser) readSmartDNS() SkipReason {
	switch string(p.field) {
	case "conf-file", "domain-set":
		return skipInclude
	case "group-begin":
		p.smartDNSGroups++
		return ignored
	case "group-end":
		p.smartDNSGroups = max(0, p.smartDNSGroups-1)
		return ignored
	}
	var domain []byte
	text, closed := p.rest, true
	if text[0] == '/' {
		domain, text, closed = bytes.Cut(text[1:], []byte("/"))
	}
	value, _ := cutField(text)
	var address, group []byte
	forSomeClients := false
	switch string(p.field) {
	case "address":
		address = value
	case "nameserver":
		group = value
	default:
		address, group = smartDNSOption(text, "a", "address"), smartDNSOption(text, "n", "nameserver")
		forSomeClients = smartDNSOption(text, "g", "group") != nil
	}
	switch {
	case !closed || len(domain) == 0 && p.rest[0] == '/':
		return skipSmartDNS
	case forSomeClients || p.smartDNSGroups > 0:
		return skipSomeClient
	case hasPrefix(domain, "domain-set:"):
		return skipInclude
	case len(address) > 0 || string(p.field) == "address":
		if bad := p.readSmartDNSAddress(address); bad != "" {
			return bad
		}
	case p.kind == Blocklist:
		return skipNoBlock
	case string(group) == "-":
		return skipNoGroup
	}
	if domain = bytes.TrimLeft(domain, "."); len(domain) > 0 {
		return p.addSmartDNSDomain(domain)
	}
	if !hasPrefix(address, "#") {
		return skipTooWide
	}
	return p.coverEverything()
}

// smartDNSOption returns the value of an option of domain-rules, or nil.
func smartDNSOption(text []byte, short, long string) []byte {
	for text = trimSpace(text); hasPrefix(text, "-"); {
		var option, value []byte
		option, text = cutField(text)
		option, value, joined := bytes.Cut(bytes.TrimLeft(option, "-"), []byte("="))
		if next, rest := cutField(text); !joined && (len(next) <= 2 && !isShortOption(next) || !hasPrefix(next, "-")) {
			value, text = next, rest
		}
		if equalFold(option, short, long) {
			return unquote(value)
		}
	}
	return nil
}

// isShortOption tells -a from the values -, -4 and -6.
func isShortOption(field []byte) bool {
	return len(field) == 2 && field[0] == '-' && !isDigit(field[1])
}

// readSmartDNSAddress reads # to block, - for an exception, either with 4 or 6
// for one family, or addresses, which in a list block too.
func (p *parser) readSmartDNSAddress(text []byte) SkipReason {
	first, _, _ := bytes.Cut(text, []byte(","))
	if first = bytes.Trim(first, "[]"); looksLikeAddr(first) {
		p.noteAddrText(first)
		return ""
	}
	for item := range bytes.SplitSeq(text, []byte(",")) {
		switch {
		case !equalFold(item, "#", "#4", "#6", "-", "-4", "-6") || item[0] != text[0]:
			return skipSmartDNS
		case hasSuffix(item, "4"):
			p.rule.Types = append(p.rule.Types, wire.TypeA)
		case hasSuffix(item, "6"):
			p.rule.Types = append(p.rule.Types, wire.TypeAAAA)
		}
	}
	if text[0] == '-' {
		p.rule.Action = rule.Except
	}
	return ""
}

// addSmartDNSDomain reads "name" with its subdomains, "-.name" without them,
// "*.name" for them alone, and "*text" for the names that end so.
func (p *parser) addSmartDNSDomain(text []byte) SkipReason {
	switch {
	case hasPrefix(text, "-."):
		return p.addTarget(text[2:], rule.Exact)
	case text[0] == '*' && contains(text, ".") && text[1] != '.' && onlyNameBytes(text[1:]):
		return p.setGlob(text[1:], pattern.Anywhere, true)
	}
	return p.addWildTarget(text, rule.Subtree)
}
