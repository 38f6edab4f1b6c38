package reader

import (
	"bytes"

	"github.com/dnsrelay/dnsrelay/hosts/internal/rule"
)

const (
	skipBIND       SkipReason = `expected one whole statement, such as: zone "name" { type master; file "null.zone"; };`
	skipInComment  SkipReason = "the line is inside a /* comment */"
	skipZoneServed SkipReason = "a zone that is forwarded, copied or has a file of its own name does not block"
)

// bindState is what BIND's statements carry from line to line.
type bindState struct {
	statement []byte // the lines of a zone statement, joined
	inComment bool   // after /*
	joined    bool   // the current line is statement, and so outside any comment
}

// startsZone reports whether a line opens a zone statement.
func startsZone(text []byte) bool {
	return hasPrefix(text, "zone ", "zone\t", `zone"`) && contains(text, `"`, "{")
}

// joinZone returns the zone statement that starts on the current line as one
// line, without its comments. A line that cannot belong to it is left to be
// read next, so that a lost brace swallows no rules.
func (b *bindState) joinZone(lines *lineReader) []byte {
	if b.joined = false; b.inComment {
		return lines.text
	}
	s := b.appendCode(b.statement[:0], lines.text)
	for open, depth := braces(s); (!open || depth > 0) && len(s) <= maxLineSize && lines.next(); {
		end := len(s)
		s = b.appendCode(append(s, ' '), lines.text)
		code := trimSpace(s[end:])
		if len(code) == 0 {
			s = s[:end]
			continue
		}
		if startsZone(code) || !contains(code, ";", "{", "}") {
			s = s[:end]
			lines.unread()
			break
		}
		opens, deeper := braces(code)
		open, depth = open || opens, depth+deeper
	}
	b.statement, b.joined = s, true
	return trimSpace(s)
}

func braces(code []byte) (opens bool, depth int) {
	n := bytes.Count(code, []byte("{"))
	return n > 0, n - bytes.Count(code, []byte("}"))
}

// appendCode appends a line without its #, // and /* */ comments.
func (b *bindState) appendCode(dst, line []byte) []byte {
	quoted := false
	for i := 0; i < len(line); i++ {
		switch c := line[i]; {
		case b.inComment:
			if hasPrefix(line[i:], "*/") {
				b.inComment = false
				i++
			}
		case quoted || c != '#' && c != '/':
			quoted = quoted != (c == '"')
			dst = append(dst, c)
		case hasPrefix(line[i:], "/*"):
			b.inComment = true
			i++
		case hasPrefix(line[i:], "#", "//"):
			return dst
		default:
			dst = append(dst, c)
		}
	}
	return dst
}

// opensBINDComment reports whether the line starts a /* comment */. Pieces of
// URLs start with /* too, but with no space after it.
func (p *parser) opensBINDComment() bool {
	opens := hasPrefix(p.field, "/*") && (len(bytes.Trim(p.field, "/*")) == 0 || startsZone(p.text[2:]))
	return opens && !p.browserList
}

func (p *parser) readBINDComment() SkipReason {
	p.bind.statement = p.bind.appendCode(p.bind.statement[:0], p.text)
	switch {
	case len(trimSpace(p.bind.statement)) > 0:
		return skipBIND
	case p.isHosts() || p.isAdblock() || p.isDomain() && contains(p.field, "."):
		return skipInComment // or a stray /* would empty a list in silence
	}
	return ignored
}

func (p *parser) isBIND() bool { return startsZone(p.text) && (p.bind.joined || !p.bind.inComment) }

// readBIND reads: zone "name" [class] { type master; file "null.zone"; ... };
func (p *parser) readBIND() SkipReason {
	head, body, _ := bytes.Cut(p.text[len("zone"):], []byte("{"))
	zone, _ := cutField(trimSpace(head))
	zone = unquote(zone)
	var zoneType, file []byte
	for option := range bytes.SplitSeq(body, []byte(";")) {
		switch key, value := cutField(trimSpace(option)); {
		case equalFold(key, "type"):
			zoneType = value
		case equalFold(key, "file"):
			file = value
		case equalFold(key, "zone"):
			return skipBIND
		}
	}
	if _, depth := braces(p.text); depth != 0 || zoneType == nil {
		return skipBIND
	}
	// The zones of a blocklist share one file. A file named after its zone holds real records.
	if p.kind == Blocklist && (!equalFold(zoneType, "master", "primary") || bytes.Contains(file, zone)) {
		return skipZoneServed
	}
	if string(zone) == "." {
		return skipTooWide
	}
	bad := p.addTarget(zone, rule.Subtree)
	if bad == "" && p.kind != Names && isPreamble(p.rule.Targets[0].Name) {
		p.rule.Targets = p.rule.Targets[:0]
	}
	return bad
}
