package reader

import (
	"bytes"
	"slices"
	"strings"

	"github.com/dnsrelay/dnsrelay/hosts/internal/rule"
)

const skipOtherKey SkipReason = `of YAML only the items under "payload:" or "rules:" are read, one to a line`

// A yamlKey says which key the items of a Clash file are under. A whole
// configuration has names under other keys too, which are no rules.
type yamlKey uint8

const (
	noKey yamlKey = iota
	rulesKey
	otherKey
)

// isProvider reports whether the line is a key or an item of a Clash rule provider.
func (p *parser) isProvider() bool {
	if string(p.field) == "-" {
		// Without a key, a plain name after a dash is more likely a bullet in prose.
		t, _ := cutClashType(p.rest)
		return p.yamlKey != noKey || t != clashUnknown || hasPrefix(p.rest, "'", `"`, "+.")
	}
	key, ok := bytes.CutSuffix(p.field, []byte(":"))
	return hasPrefix(p.field, "+.") && p.alone || ok && (p.alone || isRulesKey(key)) && onlyNameBytes(key)
}

func isRulesKey(key []byte) bool { return equalFold(key, "payload", "rules") }

func (p *parser) readProvider() SkipReason {
	if hasPrefix(p.field, "+.") { // the text form of a provider
		return p.readClashDomain(p.field)
	}
	if key, ok := bytes.CutSuffix(p.field, []byte(":")); ok {
		if p.yamlKey = otherKey; !isRulesKey(key) || !p.alone && string(p.rest) != "[]" {
			return skipOtherKey
		}
		p.yamlKey = rulesKey
		return ""
	}
	item := unquote(cutTrailingComment(p.rest))
	if hasPrefix(p.rest, `"`) && contains(item, `\\`) {
		item = bytes.ReplaceAll(item, []byte(`\\`), []byte(`\`))
	}
	switch t, _ := cutClashType(item); {
	case t != clashUnknown:
		return p.readClashRule(item)
	case p.yamlKey == otherKey:
		return skipOtherKey
	case slices.Contains(item, ','):
		return skipUnknown
	}
	return p.readClashDomain(item)
}

var clashLabelsToRegex = strings.NewReplacer("*", `[^.]+`, ".", `\.`)

// readClashDomain reads "name" for the name alone, ".name" for its subdomains and
// "+.name" for both. A label that is * stands for exactly one label.
func (p *parser) readClashDomain(text []byte) SkipReason {
	if addr, _, _ := bytes.Cut(text, []byte("/")); looksLikeAddr(addr) {
		return skipAddresses
	}
	scope, start := rule.Exact, "^"
	switch {
	case hasPrefix(text, "+."):
		text, scope, start = text[2:], rule.Subtree, `(^|\.)`
	case hasPrefix(text, "."):
		text, scope, start = text[1:], rule.Below, `\.`
	case hasPrefix(text, "*.") && p.kind == Names: // a route takes whole subtrees anyway
		text = text[2:]
	}
	if !slices.Contains(text, '*') {
		return p.addTarget(text, scope)
	}
	for label := range bytes.SplitSeq(text, []byte(".")) {
		if string(label) != "*" && !onlyNameBytes(label) {
			return skipCharacter
		}
	}
	return p.setRegex([]byte(start + clashLabelsToRegex.Replace(string(text)) + "$"))
}
