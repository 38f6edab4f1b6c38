package reader

import (
	"bytes"
	"slices"

	"github.com/dnsrelay/dnsrelay/hosts/internal/rule"
)

const skipSchedule SkipReason = "the rule has an @schedule of dnscrypt-proxy, and the list does not give its hours"

const (
	warnGlobOrRegex Warning = "the line reads as a glob of dnscrypt-proxy and as a regex, and is taken as the narrower glob on the whole name; write /regex/ for a regex"
	warnGlobOrMask  Warning = "the line reads as a pattern of dnscrypt-proxy and as an Adblock rule, and is taken as the narrower pattern; start it with || for an Adblock rule"
)

// isScheduled reports whether the line is "pattern @schedule".
func (p *parser) isScheduled() bool {
	if !p.alone && p.rest[0] != '@' || p.browserList {
		return false
	}
	text, schedule, ok := bytes.Cut(cutComment(p.text, '#'), []byte("@"))
	return ok && len(text) > 0 && isDNSCryptPattern(trimSpace(text)) && !contains(schedule, ".", "/")
}

func (p *parser) readScheduled() SkipReason { return skipSchedule }

// isDNSCrypt reports whether the line is a pattern of dnscrypt-proxy. The pieces
// of URLs in browser lists have the same characters, so it goes by the file and
// by whether a name could have that shape.
func (p *parser) isDNSCrypt() bool {
	text := p.field
	if !p.alone || !isDNSCryptPattern(text) || hasPrefix(text, ".", "-", "*-") || len(bytes.Trim(text, "=*?.")) == 0 {
		return false
	}
	closed := endsLikeDomain(text) && !hasSuffix(text, ".")
	switch {
	case p.browserList:
		return isBareRegex(text)
	case text[0] == '=':
		return onlyNameBytes(text[1:]) && closed
	case slices.Contains(text, '['):
		return text[0] != '[' || len(bytes.TrimRight(text, "]")) > bytes.IndexByte(text, ']') // not a "[section]"
	case slices.Contains(text, '?'):
		return hasSuffix(text, "*") || closed && bytes.LastIndexByte(text, '.') > bytes.IndexByte(text, '?')
	case hasSuffix(text, "*"):
		return len(bytes.Trim(text, "0123456789.*")) > 0 // not a range of addresses
	}
	return closed && slices.Contains(text, '.') && !p.hasSeen(adblockSyntax)
}

func (p *parser) readDNSCrypt() SkipReason {
	text := p.field
	bad := p.readDNSCryptPattern(text)
	switch starred := text[0] == '*'; {
	case bad != "":
	case !starred && contains(text, "[", "?"):
		p.warning = warnGlobOrRegex
	case starred && p.rule.Pattern == nil, !starred && text[0] != '=' && !hasSuffix(text, "*"):
		p.warning = warnGlobOrMask
	}
	return bad
}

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

// isDNSCryptPattern goes by the characters of text. Only a [class] may hold ^ or \.
func isDNSCryptPattern(text []byte) bool {
	inClass := false
	for _, c := range bytes.TrimPrefix(text, []byte("=")) {
		switch {
		case c == '[' && !inClass, c == ']' && inClass:
			inClass = !inClass
		case isURLByte(c) && c != '?' && (!inClass || c != '^' && c != '\\'):
			return false
		}
	}
	return !inClass && !contains(text, `\d`, `\w`)
}

// readDNSCryptPattern reads "=name" for a name alone, "name" or "*name" for it and its
// subdomains, or else a glob on the whole name.
func (p *parser) readDNSCryptPattern(text []byte) SkipReason {
	name := bytes.TrimPrefix(text, []byte("*"))
	switch {
	case contains(name, "*", "?", "["):
		return p.setNameGlob(text)
	case hasPrefix(text, "="):
		return p.addTarget(text[1:], rule.Exact)
	}
	return p.addTarget(bytes.TrimPrefix(name, []byte(".")), rule.Subtree)
}

// setNameGlob covers the names that a glob with *, ? and [a-z] matches as a whole.
func (p *parser) setNameGlob(glob []byte) SkipReason {
	if !isDNSCryptPattern(glob) {
		return skipCharacter
	}
	expr, inClass := []byte("^"), false
	for _, c := range glob {
		switch {
		case inClass || c == '[':
			expr, inClass = append(expr, c), c != ']'
		case c == '*':
			expr = append(expr, ".*"...)
		case c == '?':
			expr = append(expr, '.')
		case c == '.':
			expr = append(expr, `\.`...)
		default:
			expr = append(expr, c)
		}
	}
	return p.setRegex(append(expr, '$'))
}
