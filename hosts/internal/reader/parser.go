package reader

import (
	"net/netip"
	"slices"

	"github.com/dnsrelay/dnsrelay/hosts/internal/pattern"
	"github.com/dnsrelay/dnsrelay/hosts/internal/rule"
)

const (
	skipUnknown    SkipReason = "the line is in no known syntax"
	skipType       SkipReason = "the rule names a record type that is not known"
	skipNotForName SkipReason = "only plain names count here, not patterns, exceptions or conditions"

	// ignored is a reader's result for a line such as $TTL, which is not bad,
	// but is no rule and does not show that the file is a list.
	ignored SkipReason = "ignored"
)

// maxCompiled bounds the time that a source can spend on patterns that are then
// skipped or found to be repeats.
const maxCompiled = 2 * pattern.MaxPatterns

// A parser turns the lines of one source into rules. It reuses its memory, so
// that a line without a pattern costs no allocation.
type parser struct {
	kind     Kind
	seen     []string // the syntaxes understood so far
	compiled int      // the weight of the patterns tried so far, good or bad
	records  int      // the records parsed so far, good or bad

	text, field, rest []byte // the current line, its first field, and what follows that
	alone             bool   // rest is empty or a comment
	rule              rule.Rule
	lanAddr           netip.Addr
	warning           Warning
	names             []byte // holds the names in rule

	// What some syntaxes carry from one line to the next.
	lastAddr    cachedAddr
	zone        zoneState
	defaultTTL  []byte // of a table's $TTL
	unboundZone []byte // the latest local-zone, if its rule covers all its records

	bind           bindState
	yamlKey        yamlKey
	smartDNSGroups int  // how many group-begin lines are open
	v2flyList      bool // a line of v2fly has been met, so a single word is a top-level domain
	browserList    bool // an Adblock header, a ! comment or a rule for browsers has been met
	autoProxy      bool // an AutoProxy header has been met
}

func (p *parser) hasSeen(syntax string) bool { return slices.Contains(p.seen, syntax) }

// isComment also notes what a comment or a header tells of the file.
func (p *parser) isComment(text []byte) bool {
	switch text[0] {
	case '#', ';':
		return true
	case '!':
		p.browserList = true
		return true
	case '[':
		header := len(text) > 8 && equalFold(text[:8], "[adblock") || hasPrefix(text, "[AdGuard", "[uBlock") ||
			p.kind != Table && isAutoProxyHeader(text)
		p.browserList, p.autoProxy = p.browserList || header, p.autoProxy || isAutoProxyHeader(text)
		return header
	case '-':
		return string(text) == "---" // opens a YAML document
	case '/':
		return hasPrefix(text, "// ", "//\t")
	}
	return false
}

// parse fills p.rule from a trimmed line, or says why the line is skipped.
func (p *parser) parse(text []byte) (bad SkipReason) {
	r := &p.rule
	r.Action, r.Pattern, r.NotTypes, r.Badfilter = rule.Block, nil, false, false
	r.Addrs, r.Records, r.Clients, r.Rewrite = r.Addrs[:0], r.Records[:0], r.Clients[:0], 0
	r.Targets, r.Types, r.Denyallow = r.Targets[:0], r.Types[:0], r.Denyallow[:0]
	p.text, p.names, p.warning = text, p.names[:0], ""
	var syntax string
	if p.kind == Table {
		syntax, bad = p.readTable()
	} else if syntax, bad = p.readList(); bad == "" {
		bad = p.applyKind()
	}
	switch bad {
	case ignored:
		return ""
	case skipCosmetic, skipModifier:
		p.browserList = true
	case "", skipForwards, skipZoneResolves, skipZoneServed, skipNotRejected, skipNoBlock: // these are well-formed, and merely do not block
		if !p.hasSeen(syntax) {
			p.seen = append(p.seen, syntax)
		}
	}
	return bad
}

// applyKind gives the rule the meaning that it has in this kind of list.
func (p *parser) applyKind() SkipReason {
	r := &p.rule
	switch p.kind {
	case Allowlist:
		if r.Action != rule.Lift {
			r.Action, r.Rewrite = rule.Allow, 0
		}
	case Names:
		if r.Pattern != nil || r.IsException() || r.Badfilter || r.IsConditional() {
			return skipNotForName
		}
		r.Action, r.Rewrite = rule.Route, 0
		for i := range r.Targets {
			r.Targets[i].Scope = rule.Subtree
		}
	}
	return ""
}

// name converts text to a name that lasts until the next line.
func (p *parser) name(text []byte) (name []byte, bad SkipReason) {
	start := len(p.names)
	p.names, bad = appendName(p.names, text)
	return p.names[start:], bad
}

func (p *parser) addTarget(text []byte, s rule.Scope) SkipReason {
	name, bad := p.name(text)
	if bad == "" {
		p.rule.Targets = append(p.rule.Targets, rule.Target{Name: name, Scope: s})
	}
	return bad
}

// addWildTarget is addTarget for the syntaxes in which "*.name" leaves out the name itself.
func (p *parser) addWildTarget(text []byte, plain rule.Scope) SkipReason {
	if hasPrefix(text, "*.") {
		return p.addTarget(text[2:], rule.Below)
	}
	return p.addTarget(text, plain)
}

func (p *parser) setRegex(expr []byte) SkipReason {
	compiled, err := pattern.Regex(expr)
	if isAddressRegex(expr) {
		compiled, err = nil, errAddressRegex
	}
	return p.setPattern(expr, compiled, err)
}

func (p *parser) setGlob(glob []byte, start pattern.Anchor, toEnd bool) SkipReason {
	compiled, err := pattern.Glob(glob, start, toEnd)
	return p.setPattern(glob, compiled, err)
}

func (p *parser) setPattern(text []byte, compiled *pattern.Pattern, err error) SkipReason {
	p.compiled += 1 + len(text)/pattern.InstsPerWeight
	if p.rule.Pattern = compiled; err != nil {
		return SkipReason(err.Error())
	}
	return ""
}

func (p *parser) coverEverything() SkipReason { return p.setGlob([]byte("*"), pattern.Anywhere, false) }
