package reader

import (
	"bytes"
	"slices"
	"unicode/utf8"

	"github.com/dnsrelay/dnsrelay/hosts/internal/rule"
)

const (
	skipBareWord SkipReason = `a single word is not taken for a domain; "*.word" covers a top-level domain`
	skipFragment SkipReason = "the rule is about a URL or a part of one, which DNS does not see"
)

func (p *parser) isDomain() bool { return p.alone && onlyNameBytes(p.field) }

func (p *parser) readDomainLine() SkipReason { return p.readDomain(p.field) }

// onlyNameBytes reports whether text could be "name", ".name" or "*.name", going
// by its characters.
func onlyNameBytes(text []byte) bool {
	if hasPrefix(text, "*.") {
		text = text[2:]
	}
	for _, c := range text {
		if nameBytes[c] == 0 && c != '.' && c < utf8.RuneSelf {
			return false
		}
	}
	return true
}

// readDomain reads "name", ".name" or "*.name". Browser lists are full of pieces
// of URLs that differ little from these, so it takes only what looks like a domain.
func (p *parser) readDomain(text []byte) SkipReason {
	text, starred := bytes.CutPrefix(text, []byte("*."))
	text, dotted := bytes.CutPrefix(text, []byte("."))
	if hasPrefix(text, "-") || dotted && hasSuffix(text, ".") {
		return skipFragment
	}
	if bad := p.addTarget(text, rule.Subtree); bad != "" {
		return bad
	}
	switch name := p.rule.Targets[0].Name; {
	case !starred && p.kind != Names && isPreamble(name):
		p.rule.Targets = p.rule.Targets[:0]
	case !starred && p.kind != Names && name.Parent().IsRoot() && !p.v2flyList:
		return skipBareWord
	case !endsLikeDomain(text):
		return skipFragment
	}
	return ""
}

// endsLikeDomain reports whether the last label of text could be a top-level
// domain, public or private.
func endsLikeDomain(text []byte) bool {
	text = bytes.TrimSuffix(text, []byte("."))
	last := text[bytes.LastIndexByte(text, '.')+1:]
	if len(last) < 2 || isDigit(last[0]) || last[0] == '-' || hasSuffix(last, "-") ||
		slices.Contains(last, '_') || slices.Contains(last, '*') {
		return false
	}
	var lower [4]byte
	if len(last) > len(lower) {
		return true
	}
	for i, c := range last {
		lower[i] = nameBytes[c]
	}
	switch string(lower[:len(last)]) { // the endings of files, none of which is a top-level domain
	case "asp", "aspx", "cgi", "css", "exe", "flv", "gif", "htm", "html", "ico", "jpeg", "jpg", "js",
		"json", "jsp", "mp3", "mp4", "php", "png", "svg", "swf", "txt", "webp", "xml":
		return false
	}
	return true
}
