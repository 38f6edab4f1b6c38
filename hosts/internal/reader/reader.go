// Package reader turns the text of a table or a list into rules. Each list
// syntax has a file of its own, and syntaxes.go joins them.
package reader

import (
	"fmt"
	"io"
	"net/netip"
	"unicode"
	"unicode/utf8"

	"github.com/dnsrelay/dnsrelay/hosts/internal/rule"
)

const (
	// maxSkipped bounds the time that a source of junk can take: a few hundred
	// kilobytes of gzip data hold a hundred million bad lines.
	maxSkipped = 2_000_000

	maxExcerptSize = 80
)

// A Kind says what the lines of a source mean.
type Kind uint8

// The kinds of source.
const (
	Table Kind = iota
	Blocklist
	Allowlist
	Names // for a route
)

// A Warning says why a line that is taken may not do what was meant. Like a
// [SkipReason], it is a constant.
type Warning string

// A Line is a line that is neither empty nor a comment. It is valid until the next is read.
type Line struct {
	Number      int        // from 1
	Text        []byte     // trimmed
	Skip        SkipReason // empty if the line is good
	Warning     Warning    // of a good line, if it is doubtful
	LANAddr     netip.Addr // the address in a LAN that a blocklist's line gives, and that is not served
	Rule        *rule.Rule // of a good line; it may have neither a name nor a pattern
	MadeGarbage bool       // parsing it may have allocated: an international name or a bad address does
}

// Read calls each for the lines of r, and returns the names of the syntaxes that
// it understood, in the order met. It fails if each does, if r is over a
// limit, or if there are bad lines and no good one. If r's size is known,
// progress is called now and then with the share that has been read.
func Read(r io.Reader, kind Kind, limits Limits, progress func(share float64), each func(*Line) error) (syntaxes []string, err error) {
	lines, err := openLines(r, kind, limits, progress)
	if err != nil {
		return nil, err
	}
	// Almost any word with a dot is a valid rule of a list, so an archive or a
	// web page has to be refused before a stray line of it blocks something.
	if format := signature(lines.head); kind != Table && format != "" {
		return nil, notAList(format)
	}
	p, guess, skipped := &parser{kind: kind}, new(guesser), 0
	var formats formatFinder
	line := &Line{Rule: &p.rule}
	for skipped <= maxSkipped && lines.next() {
		line.Number, line.Text, line.Skip = lines.number, lines.text, skipLongLine
		if !lines.tooLong {
			if len(line.Text) == 0 || !p.bind.inComment && p.isComment(line.Text) {
				continue
			}
			if kind != Table && startsZone(line.Text) {
				line.Text = p.bind.joinZone(lines)
			}
			line.Skip = formats.trueReason(line.Text, kind, p.parse(line.Text))
		}
		line.Warning, line.LANAddr = p.warning, p.lanAddr
		p.lanAddr = netip.Addr{}
		line.MadeGarbage = !lines.ascii || line.Skip == skipBadAddress || len(p.rule.Records) > 0
		if p.records > maxRecords {
			return p.seen, fmt.Errorf("line %d: over the limit of %d records other than addresses, good or bad, in one table", line.Number, maxRecords)
		}
		if p.compiled > maxCompiled {
			return p.seen, fmt.Errorf("line %d: over the limit of %d globs and regexes, good or bad, in one source", line.Number, maxCompiled)
		}
		if err := each(line); err != nil {
			return p.seen, fmt.Errorf("line %d: %w", line.Number, err)
		}
		if line.Skip != "" {
			skipped++
			if guess.observe(line); guess.markup != "" && kind != Table && len(p.seen) == 0 {
				return nil, notAList(guess.markup)
			}
		}
	}
	switch err := lines.scanner.Err(); {
	case skipped > maxSkipped && len(p.seen) > 0:
		return p.seen, fmt.Errorf("over the limit of %d skipped lines in one source", maxSkipped)
	case err != nil || len(p.seen) > 0 || skipped == 0:
		return p.seen, err
	}
	return nil, guess.explain(kind, lines.head)
}

// Excerpt returns the start of the line in a form that is safe to print.
func (l *Line) Excerpt() string { return Printable(l.Text, maxExcerptSize) }

// Printable returns about limit bytes of text, escaped so that they cannot steer
// a terminal or forge a log line.
func Printable(text []byte, limit int) string {
	var out []byte
	for len(text) > 0 {
		if len(out) >= limit {
			return string(out) + "..."
		}
		r, size := utf8.DecodeRune(text)
		switch {
		case r == '\t':
			out = append(out, ' ')
		case unicode.IsPrint(r) && r != utf8.RuneError:
			out = append(out, text[:size]...)
		case size == 1:
			out = fmt.Appendf(out, `\x%02x`, text[0])
		default:
			out = fmt.Appendf(out, `\u{%x}`, r)
		}
		text = text[size:]
	}
	return string(out)
}
