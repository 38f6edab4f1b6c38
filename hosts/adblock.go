package hosts

import (
	"bytes"
	"slices"
)

const (
	faultCosmetic  fault = "the rule changes how a page looks, which DNS cannot do"
	faultModifier  fault = "the rule has a modifier that DNS cannot honour, such as $third-party"
	faultClient    fault = "$client and $ctag are not supported; give the client its own list"
	faultRewrite   fault = "$dnsrewrite is taken only where it plainly blocks"
	faultTooWide   fault = "the rule would cover nearly every name without plainly saying so"
	faultAddresses fault = "the rule is about IP addresses, not names"
)

// isCosmetic reports whether field starts a rule about a page's elements or scripts.
func isCosmetic(field []byte) bool {
	i := bytes.IndexByte(field, '#')
	return i >= 0 && hasPrefix(field[i:], "##", "#@", "#?#", "#$", "#%#") || contains(field, "$$", "$@$")
}

// readAdblock reads [@@]mask[$modifiers], where the mask may be a /regex/.
func (l *listReader) readAdblock(text []byte) fault {
	mask, except := bytes.CutPrefix(text, []byte("@@"))
	if except {
		l.rule.action = actionExcept
	}
	if i := bytes.LastIndexByte(mask, '$'); i >= 0 && !isSlashed(mask) {
		if bad := l.readModifiers(mask[i+1:]); bad != "" {
			return bad
		}
		mask = mask[:i]
	}
	if isSlashed(mask) {
		return l.readSlashedRegex(mask[1 : len(mask)-1])
	}
	return l.readMask(mask)
}

func isSlashed(mask []byte) bool { return len(mask) > 2 && mask[0] == '/' && mask[len(mask)-1] == '/' }

func (l *listReader) readModifiers(text []byte) (bad fault) {
	r := &l.rule
	for modifier := range bytes.SplitSeq(text, []byte(",")) {
		key, value, _ := bytes.Cut(modifier, []byte("="))
		switch {
		case equalFold(modifier, "important") && r.excepts():
			r.action = actionImportantExcept
		case equalFold(modifier, "important"):
			r.action = actionImportantBlock
		case equalFold(modifier, "badfilter"):
			r.badfilter = true
		case equalFold(key, "denyallow"):
			bad = l.readDenyallow(value)
		case equalFold(key, "dnstype"):
			bad = l.readDNSTypes(value)
		case equalFold(key, "dnsrewrite"):
			// An exception with $dnsrewrite lifts rewrites only, not blocks.
			if r.excepts() || !rewriteBlocks(value) {
				bad = faultRewrite
			}
		case equalFold(key, "client", "ctag"):
			bad = faultClient
		default:
			bad = faultModifier
		}
		if bad != "" {
			return bad
		}
	}
	return ""
}

func (l *listReader) readDenyallow(text []byte) fault {
	for domain := range bytes.SplitSeq(text, []byte("|")) {
		name, bad := l.name(domain)
		if bad != "" {
			return bad
		}
		l.rule.denyallow = append(l.rule.denyallow, name)
	}
	return ""
}

// readDNSTypes reads "A|AAAA" or "~A|~AAAA". In a mix, the types without ~ count.
func (l *listReader) readDNSTypes(text []byte) fault {
	r := &l.rule
	if len(r.types) > 0 {
		return faultType
	}
	r.notTypes = bytes.Count(text, []byte("~")) > bytes.Count(text, []byte("|"))
	for item := range bytes.SplitSeq(text, []byte("|")) {
		item, negated := bytes.CutPrefix(item, []byte("~"))
		t, ok := parseType(item)
		if !ok {
			return faultType
		}
		if negated == r.notTypes {
			r.types = append(r.types, t)
		}
	}
	return ""
}

func rewriteBlocks(value []byte) bool {
	return equalFold(bytes.TrimSuffix(value, []byte(";;")), "nxdomain", "refused", "servfail", "noerror") ||
		equalFold(value, "0.0.0.0", "::", "noerror;a;0.0.0.0", "noerror;aaaa;::")
}

// readMask reads the part of a rule that names are matched against. Where a mask
// leaves an end of a domain open, it is closed: "||ads.example" is not taken to
// cover ads.example.org, nor "ads.example^" to cover uploads.example.
func (l *listReader) readMask(mask []byte) fault {
	body, start := cutStartAnchor(mask)
	body, piped := bytes.CutSuffix(body, []byte("|"))
	body, toEnd := bytes.CutSuffix(body, []byte("^"))
	toEnd = toEnd || piped

	plain := onlyNameBytes(body)
	switch {
	case !plain && slices.ContainsFunc(body, isURLByte):
		return faultFragment
	case len(bytes.Trim(body, "*.")) == 0:
		if string(mask) == "||*^" || l.isConditional() && !slices.Contains(body, '.') {
			return l.coverEverything()
		}
		return faultTooWide
	case len(bytes.Trim(body, "0123456789.*")) == 0:
		return faultAddresses
	case start == anywhere:
		return l.readLooseMask(body, toEnd, piped)
	case !toEnd && hasSuffix(body, ".", "-", "_", "*"):
		return l.setGlob(body, start, false)
	case !toEnd && (!slices.Contains(body, '.') || !endsLikeDomain(body)):
		return faultFragment
	case !plain:
		return l.setGlob(body, start, true)
	case start == atStart:
		return l.addWildTarget(body, scopeExact)
	}
	return l.addWildTarget(body, scopeSubtree)
}

// readLooseMask reads a mask without an anchor at its start. Most are pieces of URLs.
func (l *listReader) readLooseMask(body []byte, toEnd, piped bool) fault {
	plain := onlyNameBytes(body)
	switch {
	case plain && !toEnd:
		return l.readDomain(body)
	case !slices.Contains(body[1:], '.') || !endsLikeDomain(body) || hasSuffix(body, "."):
		return faultFragment
	case plain && hasPrefix(body, "."):
		return l.addTarget(body[1:], scopeBelow)
	case plain && hasPrefix(body, "*."):
		return l.addTarget(body[2:], scopeBelow)
	case piped || hasPrefix(body, "-", "."):
		return l.setGlob(body, anywhere, true)
	case plain:
		return l.addTarget(body, scopeSubtree)
	}
	return l.setGlob(body, atLabel, true)
}

func cutStartAnchor(mask []byte) ([]byte, anchor) {
	switch {
	case hasPrefix(mask, "||"):
		return mask[2:], atLabel
	case hasPrefix(mask, "|"):
		return mask[1:], atStart
	case hasPrefix(mask, "://"): // any scheme, so the whole host
		return mask[3:], atStart
	}
	return mask, anywhere
}

// isURLByte reports whether c can be in a URL but not in a mask for names.
func isURLByte(c byte) bool { return c < 0x80 && nameBytes[c] == 0 && c != '.' && c != '*' }

func (l *listReader) isConditional() bool { return len(l.rule.types)+len(l.rule.denyallow) > 0 }
