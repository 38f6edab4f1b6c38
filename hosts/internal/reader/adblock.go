package reader

import (
	"bytes"
	"slices"

	"github.com/dnsrelay/dnsrelay/hosts/internal/pattern"
	"github.com/dnsrelay/dnsrelay/hosts/internal/rule"
	"github.com/dnsrelay/dnsrelay/internal/netx/rrtype"
)

const (
	skipCosmetic  SkipReason = "the rule changes how a page looks, which DNS cannot do"
	skipModifier  SkipReason = "the rule has a modifier that DNS cannot honour, such as $third-party"
	skipTooWide   SkipReason = "the rule would cover nearly every name without plainly saying so"
	skipAddresses SkipReason = "the rule is about IP addresses, not names"
)

// isCosmetic reports whether the line is a rule about a page's elements or scripts.
func (p *parser) isCosmetic() bool {
	i := bytes.IndexByte(p.field, '#')
	return i >= 0 && hasPrefix(p.field[i:], "##", "#@", "#?#", "#$", "#%#") || contains(p.field, "$$", "$@$")
}

func (p *parser) readCosmetic() SkipReason { return skipCosmetic }

// isAdblock reports whether the line starts as no other syntax does.
func (p *parser) isAdblock() bool { return p.alone && (p.field[0] == '|' || hasPrefix(p.field, "@@")) }

// isLooseAdblock takes any single field, since a mask needs no anchor.
func (p *parser) isLooseAdblock() bool { return p.alone }

// readAdblock reads [@@]mask[$modifiers], where the mask may be a /regex/.
func (p *parser) readAdblock() SkipReason {
	mask, except := bytes.CutPrefix(p.field, []byte("@@"))
	if except {
		p.rule.Action = rule.Except
	}
	if i := bytes.LastIndexByte(mask, '$'); i >= 0 && !isSlashed(mask) {
		if bad := p.readModifiers(mask[i+1:]); bad != "" {
			return bad
		}
		mask = mask[:i]
	}
	return p.readMaskOrRegex(mask)
}

func (p *parser) readMaskOrRegex(mask []byte) SkipReason {
	if isSlashed(mask) {
		return p.readSlashedRegex(mask[1 : len(mask)-1])
	}
	return p.readMask(mask)
}

func isSlashed(mask []byte) bool { return len(mask) > 2 && mask[0] == '/' && mask[len(mask)-1] == '/' }

func (p *parser) readModifiers(text []byte) (bad SkipReason) {
	r := &p.rule
	for modifier := range splitUnescaped(text, ',') {
		key, value, _ := bytes.Cut(modifier, []byte("="))
		switch {
		case equalFold(modifier, "important") && r.IsException():
			r.Action = rule.ImportantExcept
		case equalFold(modifier, "important"):
			r.Action = rule.ImportantBlock
		case equalFold(modifier, "badfilter"):
			r.Badfilter = true
		case equalFold(key, "denyallow"):
			bad = p.readDenyallow(value)
		case equalFold(key, "dnstype"):
			bad = p.readDNSTypes(value)
		case equalFold(key, "dnsrewrite"):
			bad = p.readRewrite(value)
		case equalFold(key, "client"):
			bad = p.readClients(value)
		case equalFold(key, "ctag"):
			bad = skipClientTag
		default:
			bad = skipModifier
		}
		if bad != "" {
			return bad
		}
	}
	switch r.Action { // only an important exception lifts an important rewrite
	case rule.ImportantBlock:
		r.Rewrite = r.Rewrite.Important()
	case rule.ImportantExcept:
		r.Rewrite |= r.Rewrite.Important()
	default:
	}
	if r.IsException() && r.Rewrite != 0 {
		r.Action = rule.Lift
	}
	return ""
}

func (p *parser) readDenyallow(text []byte) SkipReason {
	for domain := range bytes.SplitSeq(text, []byte("|")) {
		name, bad := p.name(domain)
		if bad != "" {
			return bad
		}
		p.rule.Denyallow = append(p.rule.Denyallow, name)
	}
	return ""
}

// readDNSTypes reads "A|AAAA" or "~A|~AAAA". In a mix, the types without ~ count.
func (p *parser) readDNSTypes(text []byte) SkipReason {
	r := &p.rule
	if len(r.Types) > 0 {
		return skipType
	}
	r.NotTypes = bytes.Count(text, []byte("~")) > bytes.Count(text, []byte("|"))
	for item := range bytes.SplitSeq(text, []byte("|")) {
		item, negated := bytes.CutPrefix(item, []byte("~"))
		t, ok := rrtype.ParseCommon(item)
		if !ok {
			return skipType
		}
		if negated == r.NotTypes {
			r.Types = append(r.Types, t)
		}
	}
	return ""
}

// readMask reads the part of a rule that names are matched against. A mask that
// looks like a domain matches whole labels even where it has no anchor, as its
// author most likely meant: "||ads.example" does not cover ads.example.org, nor
// does "ads.example^" cover uploads.example.
func (p *parser) readMask(mask []byte) SkipReason {
	body, start := cutStartAnchor(mask)
	body, piped := bytes.CutSuffix(body, []byte("|"))
	body, toEnd := bytes.CutSuffix(body, []byte("^"))
	toEnd = toEnd || piped

	plain := onlyNameBytes(body)
	switch {
	case !plain && slices.ContainsFunc(body, isURLByte):
		return skipFragment
	case len(bytes.Trim(body, "*.")) == 0:
		if string(mask) == "||*^" || p.rule.IsConditional() && !slices.Contains(body, '.') {
			return p.coverEverything()
		}
		return skipTooWide
	case len(bytes.Trim(body, "0123456789.*")) == 0:
		return skipAddresses
	case start == pattern.Anywhere:
		return p.readLooseMask(body, toEnd, piped)
	case !toEnd && hasSuffix(body, ".", "-", "_", "*"):
		return p.setGlob(body, start, false)
	case !toEnd && (!slices.Contains(body, '.') || !endsLikeDomain(body)):
		return skipFragment
	case !plain:
		return p.setGlob(body, start, true)
	case start == pattern.AtStart:
		return p.addWildTarget(body, rule.Exact)
	}
	return p.addWildTarget(body, rule.Subtree)
}

// readLooseMask reads a mask without an anchor at its start. Most are pieces of URLs.
func (p *parser) readLooseMask(body []byte, toEnd, piped bool) SkipReason {
	plain := onlyNameBytes(body)
	switch {
	case plain && !toEnd:
		return p.readDomain(body)
	case !slices.Contains(body[1:], '.') || !endsLikeDomain(body) || hasSuffix(body, "."):
		return skipFragment
	case plain && hasPrefix(body, "."):
		return p.addTarget(body[1:], rule.Below)
	case plain && hasPrefix(body, "*."):
		return p.addTarget(body[2:], rule.Below)
	case piped || hasPrefix(body, "-", "."):
		return p.setGlob(body, pattern.Anywhere, true)
	case plain:
		return p.addTarget(body, rule.Subtree)
	}
	return p.setGlob(body, pattern.AtLabel, true)
}

func cutStartAnchor(mask []byte) ([]byte, pattern.Anchor) {
	switch {
	case hasPrefix(mask, "||"):
		return mask[2:], pattern.AtLabel
	case hasPrefix(mask, "|"):
		return mask[1:], pattern.AtStart
	case hasPrefix(mask, "://"): // any scheme, so the whole host
		return mask[3:], pattern.AtStart
	}
	return mask, pattern.Anywhere
}

// isURLByte reports whether c can be in a URL but not in a mask for names.
func isURLByte(c byte) bool { return c < 0x80 && nameBytes[c] == 0 && c != '.' && c != '*' }
