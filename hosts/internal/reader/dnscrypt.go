package reader

import (
	"bytes"
	"strings"

	"github.com/dnsrelay/dnsrelay/hosts/internal/rule"
)

// isCloaking reports whether the line is "pattern IP" or "pattern name". A plain "name IP"
// is left to the hosts syntax, in which it covers less.
func (p *parser) isCloaking() bool {
	target, rest := cutField(cutComment(p.rest, '#'))
	plain := onlyNameBytes(p.field)
	switch {
	case len(rest) > 0 || len(bytes.Trim(p.field, "=*.")) == 0 || !isDNSCryptPattern(p.field):
		return false
	case looksLikeAddr(target):
		return !plain
	}
	// Two words of prose must not pass for an alias.
	return onlyNameBytes(target) && contains(bytes.Trim(target, "."), ".") && endsLikeDomain(target) &&
		(!plain || contains(p.field, ".") && endsLikeDomain(p.field))
}

func (p *parser) readCloaking() SkipReason {
	if bad := p.readDNSCryptPattern(p.field); bad != "" {
		return bad
	}
	return p.addAddrOrAlias(cutComment(p.rest, '#'))
}

// isDNSCryptPattern goes by the characters of text.
func isDNSCryptPattern(text []byte) bool {
	return !bytes.ContainsFunc(bytes.TrimPrefix(text, []byte("=")), func(r rune) bool {
		return r < 0x80 && isURLByte(byte(r)) && r != '?' && r != '[' && r != ']' && r != '^'
	})
}

var dnscryptGlobToRegex = strings.NewReplacer("*", ".*", "?", ".", ".", `\.`)

// readDNSCryptPattern reads "=name" for a name alone, "name" or "*name" for it and its
// subdomains, or else a glob on the whole name, with *, ? and [a-z].
func (p *parser) readDNSCryptPattern(text []byte) SkipReason {
	name := bytes.TrimPrefix(text, []byte("*"))
	switch {
	case contains(name, "*", "?", "["):
		return p.setRegex([]byte("^" + dnscryptGlobToRegex.Replace(string(text)) + "$"))
	case hasPrefix(text, "="):
		return p.addTarget(text[1:], rule.Exact)
	}
	return p.addTarget(bytes.TrimPrefix(name, []byte(".")), rule.Subtree)
}
