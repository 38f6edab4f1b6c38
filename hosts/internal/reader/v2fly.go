package reader

import (
	"bytes"
	"slices"

	"github.com/dnsrelay/dnsrelay/hosts/internal/pattern"
	"github.com/dnsrelay/dnsrelay/hosts/internal/rule"
)

const (
	skipInclude   SkipReason = "the line refers to another list, which is not read; give that as a list too"
	skipAttribute SkipReason = `only attributes such as "@ads" may follow a rule of v2fly or mosdns`
)

// isV2fly reports whether the line is "type:value", or a name with attributes.
func (p *parser) isV2fly() bool {
	if kind, _, ok := bytes.Cut(p.field, []byte(":")); ok {
		return equalFold(kind, "domain", "full", "keyword", "regexp", "include", "geosite")
	}
	if !hasPrefix(p.rest, "@", "&") || p.field[0] == '*' || !onlyNameBytes(p.field) {
		return false
	}
	// In dnscrypt-proxy "name @word" holds only at certain hours. So the word has
	// to be one that v2fly uses, unless the file has shown whose it is.
	first, more := cutField(cutComment(p.rest, '#'))
	return p.v2flyList || first[0] == '&' || hasPrefix(more, "@", "&") ||
		equalFold(first, "@ads", "@cn", "@!cn") && !p.hasSeen(dnscryptSyntax)
}

// readV2fly reads "[type:]value [@attribute...] [&list...]", or "type:value:@a,@b"
// as v2fly exports it. Attributes only sort rules into subsets, so they are dropped.
func (p *parser) readV2fly() SkipReason {
	p.v2flyList = true
	kind, text, typed := bytes.Cut(cutComment(p.text, '#'), []byte(":"))
	if !typed {
		kind, text = nil, kind
	}
	if equalFold(kind, "include", "geosite") {
		return skipInclude
	}
	value, attributes := cutField(trimSpace(text))
	value, _, _ = bytes.Cut(value, []byte(":@"))
	for ; len(attributes) > 0; _, attributes = cutField(attributes) {
		if !hasPrefix(attributes, "@", "&") {
			return skipAttribute
		}
	}
	switch {
	case equalFold(kind, "full"):
		return p.addTarget(value, rule.Exact)
	case equalFold(kind, "keyword"):
		return p.setKeyword(value)
	case equalFold(kind, "regexp"):
		return p.setRegex(value)
	}
	return p.addTarget(bytes.TrimPrefix(value, []byte(".")), rule.Subtree)
}

// setKeyword covers the names that hold text anywhere.
func (p *parser) setKeyword(text []byte) SkipReason {
	if slices.Contains(text, '*') || !onlyNameBytes(text) {
		return skipCharacter
	}
	return p.setGlob(text, pattern.Anywhere, false)
}
