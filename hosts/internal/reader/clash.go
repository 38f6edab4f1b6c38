package reader

import (
	"bytes"
	"slices"

	"github.com/dnsrelay/dnsrelay/hosts/internal/rule"
)

const (
	skipNotRejected SkipReason = "the rule's policy is not REJECT, so it does not block"
	skipConnection  SkipReason = "the rule is about connections, ports or programs, which DNS does not see"
)

// A clashType is what a rule of Clash, Surge or Quantumult matches on.
type clashType uint8

const (
	clashUnknown clashType = iota
	clashExact
	clashSuffix
	clashKeyword
	clashWildcard
	clashRegex
	clashAddress
	clashURL
	clashInclude
	clashConnection
)

// cutClashType splits a rule at its first comma.
func cutClashType(text []byte) (t clashType, rest []byte) {
	word, rest, ok := bytes.Cut(text, []byte(","))
	switch word = trimSpace(word); {
	case !ok:
	case equalFold(word, "domain-suffix", "host-suffix"):
		t = clashSuffix
	case equalFold(word, "domain", "host"):
		t = clashExact
	case equalFold(word, "domain-keyword", "host-keyword"):
		t = clashKeyword
	case equalFold(word, "domain-wildcard", "host-wildcard"):
		t = clashWildcard
	case equalFold(word, "domain-regex"):
		t = clashRegex
	case equalFold(word, "ip-cidr", "ip-cidr6", "ip6-cidr", "ip-suffix", "ip-asn", "geoip",
		"src-ip", "src-ip-cidr", "src-ip-suffix", "src-ip-asn", "src-geoip"):
		t = clashAddress
	case equalFold(word, "url-regex"):
		t = clashURL
	case equalFold(word, "rule-set", "domain-set", "geosite", "sub-rule"):
		t = clashInclude
	case equalFold(word, "user-agent", "process-name", "process-path", "process-name-regex", "process-path-regex",
		"dst-port", "dest-port", "src-port", "in-port", "network", "protocol", "and", "or", "not", "match", "final"):
		t = clashConnection
	}
	return t, trimSpace(rest)
}

func (p *parser) isClash() bool {
	t, rest := cutClashType(p.text)
	if t == clashUnknown || p.hasSeen(clashSyntax) {
		return t != clashUnknown
	}
	// "domain,category" is the header of a CSV file.
	value, _ := cutClashField(rest)
	return t != clashExact || slices.Contains(value, '.')
}

func (p *parser) readClash() SkipReason { return p.readClashRule(cutTrailingComment(p.text)) }

// readClashRule reads "TYPE,value[,policy][,option...]". The rules of a rule set
// have no policy, and mean what the list is used for.
func (p *parser) readClashRule(text []byte) SkipReason {
	t, rest := cutClashType(text)
	value, rest := cutClashField(rest)
	switch {
	case t == clashUnknown:
		return skipUnknown
	case t == clashAddress:
		return skipAddresses
	case t == clashURL:
		return skipFragment
	case t == clashInclude:
		return skipInclude
	case t == clashConnection:
		return skipConnection
	case p.kind == Blocklist && hasOtherPolicy(rest):
		return skipNotRejected
	case t == clashExact:
		return p.addTarget(value, rule.Exact)
	case t == clashSuffix:
		return p.addTarget(bytes.TrimPrefix(value, []byte(".")), rule.Subtree)
	case t == clashKeyword:
		return p.setKeyword(value)
	case t == clashRegex:
		return p.setRegex(value)
	case onlyNameBytes(value): // a wildcard that needs no pattern
		return p.addWildTarget(value, rule.Exact)
	}
	return p.setNameGlob(value)
}

// hasOtherPolicy reports whether what follows a rule's value names a policy that is no rejection.
func hasOtherPolicy(text []byte) bool {
	policy, _ := cutClashField(text)
	family, _, _ := bytes.Cut(policy, []byte("-")) // REJECT-DROP, reject-img and so on
	return len(policy) > 0 && !equalFold(family, "reject") &&
		!equalFold(policy, "no-resolve", "extended-matching", "pre-matching", "force-remote-dns")
}

// cutClashField cuts at the first comma that is not within a regex's brackets, as in {1,3}.
func cutClashField(text []byte) (field, rest []byte) {
	depth := 0
	for i, c := range text {
		switch c {
		case '{', '[', '(':
			depth++
		case '}', ']', ')':
			depth--
		case ',':
			if depth <= 0 {
				return unquote(trimSpace(text[:i])), trimSpace(text[i+1:])
			}
		}
	}
	return unquote(text), nil
}

// cutTrailingComment drops a comment that follows a space.
func cutTrailingComment(text []byte) []byte {
	for i, c := range text {
		if isSpace(c) && hasPrefix(text[i+1:], "#", "//", ";") {
			return trimSpace(text[:i])
		}
	}
	return text
}

// isClashSection reports whether the line opens a part of a Surge or Quantumult profile.
func (p *parser) isClashSection() bool {
	return p.text[0] == '[' && equalFold(cutTrailingComment(p.text), "[rule]", "[general]", "[proxy]", "[proxy group]",
		"[host]", "[url rewrite]", "[script]", "[mitm]", "[filter_local]", "[filter_remote]", "[policy]", "[dns]", "[tcp]")
}

func (p *parser) ignore() SkipReason { return ignored }
