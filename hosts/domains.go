package hosts

import (
	"bytes"
	"slices"
	"unicode/utf8"

	"github.com/dnsrelay/dnsrelay/wire"
)

const (
	faultBareWord fault = `a single word is not taken for a domain; "*.word" covers a top-level domain`
	faultFragment fault = "the rule is about a URL or a part of one, which DNS does not see"
)

// readHosts reads "IP name..." or "name IP". Whatever the address, it blocks.
func (l *listReader) readHosts(text []byte) fault {
	if bad := l.hosts.parse(cutComment(cutComment(cutComment(text, '#'), ';'), '!')); bad != "" {
		return bad
	}
	for _, t := range l.hosts.targets {
		if string(t.name) == "\x01-\x00" { // a dash starts prose, whose words are no rules
			break
		}
		if !isPreamble(t.name) {
			l.rule.targets = append(l.rule.targets, t)
		}
	}
	return ""
}

// isPreamble reports whether name is one of those that open a system's hosts file.
func isPreamble(name wire.Name) bool {
	switch string(name.Label()) {
	case "localhost", "localhost4", "localhost6":
		parent := name.Parent()
		return parent.IsRoot() || hasPrefix(parent.Label(), "localdomain") && parent.Parent().IsRoot()
	case "local", "localdomain", "broadcasthost", "ip6-localhost", "ip6-loopback", "ip6-localnet",
		"ip6-mcastprefix", "ip6-allnodes", "ip6-allrouters", "ip6-allhosts":
		return name.Parent().IsRoot()
	}
	return false
}

// onlyNameBytes reports whether text has nothing but what "name", ".name" and
// "*.name" are made of.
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
func (l *listReader) readDomain(text []byte) fault {
	text, starred := bytes.CutPrefix(text, []byte("*."))
	text, dotted := bytes.CutPrefix(text, []byte("."))
	if hasPrefix(text, "-") || dotted && hasSuffix(text, ".") {
		return faultFragment
	}
	if bad := l.addTarget(text, scopeSubtree); bad != "" {
		return bad
	}
	switch name := l.rule.targets[0].name; {
	case !starred && l.kind != kindNames && isPreamble(name):
		l.rule.targets = l.rule.targets[:0]
	case !starred && l.kind != kindNames && name.Parent().IsRoot():
		return faultBareWord
	case !endsLikeDomain(text):
		return faultFragment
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
