package hosts

import (
	"bytes"
	"io"
	"net/netip"

	"github.com/dnsrelay/dnsrelay/wire"
)

// AddTable adds the rules of a hosts table. The source names it in errors and
// in [Match.Source].
//
// A line is "IP name..." or "name IP", and # starts a comment. A name covers
// itself alone, and "*.name" covers the name and all under it. The addresses
// 0.0.0.0 and :: block; any other is an answer. The text may be UTF-8 or UTF-16
// with any line ends, and comments may be in any code page. International names
// are converted to Punycode. Gzip data is unpacked.
//
// A bad line, such as one over 64 KiB, is skipped whole and counted in the
// Report. It is an error if there are bad lines and no good one, if r fails, or
// if a limit is passed: 256 MiB of text, 2 million bad lines or 400 MiB of memory
// for one source, and 20 million rules or 2 GiB of memory for all. After an error
// the Builder may hold part of the table, and should be dropped.
func (b *Builder) AddTable(source string, r io.Reader) (Report, error) {
	return b.addSource(source, kindTable, r, &tableReader{builder: b})
}

type tableReader struct {
	builder *Builder
	entry   tableLine
}

func (t *tableReader) isComment(text []byte) bool { return text[0] == '#' }

func (t *tableReader) readLine(number int, text []byte, report *Report) (fault, error) {
	if bad := t.entry.parse(cutComment(text, '#')); bad != "" {
		return bad, nil
	}
	report.saw(syntaxHosts)
	n := len(t.entry.targets)
	report.Rules += n
	if t.entry.addr.IsUnspecified() {
		report.Blocks += n
	} else {
		report.Addresses += n
	}
	return "", t.builder.addTableRule(number, text, t.entry.addr, t.entry.targets)
}

// A tableLine is a parsed line of a table. Parsing the next reuses its memory.
type tableLine struct {
	addr     netip.Addr
	addrText []byte // addr as written: most lines repeat the one before
	targets  []target
	names    []byte // holds the targets' names
}

type target struct {
	name  wire.Name
	scope scope
}

// parse takes a trimmed line without its comment.
func (l *tableLine) parse(text []byte) (bad fault) {
	l.targets, l.names = l.targets[:0], l.names[:0]
	addr, names := cutField(text)
	known := len(addr) > 0 && bytes.Equal(addr, l.addrText)
	if !known && !looksLikeAddr(addr) {
		second, rest := cutField(names)
		switch {
		case !looksLikeAddr(second):
			return faultNoAddress
		case len(rest) > 0:
			return faultTrailing
		}
		addr, names = second, addr
	}
	if !known {
		parsed, bad := parseAddr(addr)
		if bad != "" {
			return bad
		}
		l.addr, l.addrText = parsed, append(l.addrText[:0], addr...)
	}
	switch {
	case len(names) == 0:
		return faultNoName
	case l.addr.IsUnspecified() && bytes.Equal(names, addr):
		return "" // published tables open with "0.0.0.0 0.0.0.0", which says nothing
	}
	for len(names) > 0 && bad == "" {
		var name []byte
		name, names = cutField(names)
		bad = l.addTarget(name)
	}
	return bad
}

func (l *tableLine) addTarget(text []byte) (bad fault) {
	s := scopeExact
	if name, ok := bytes.CutPrefix(text, []byte("*.")); ok {
		text, s = name, scopeSubtree
	}
	start := len(l.names)
	if l.names, bad = appendName(l.names, text); bad != "" {
		if looksLikeAddr(text) {
			return faultNumeric
		}
		return bad
	}
	l.targets = append(l.targets, target{l.names[start:], s})
	return ""
}
