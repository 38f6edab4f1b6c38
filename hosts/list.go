package hosts

import (
	"fmt"
	"io"
)

// AddBlocklist adds the rules of a blocklist. The source names it in errors and
// in [Match.Source].
//
// Each line is judged alone, so a list may mix hosts lines, plain names,
// Adblock rules, Pi-hole regexes, and lines for dnsmasq, Unbound and RPZ. A list
// only blocks or makes exceptions: its addresses are never served. A rule that
// DNS cannot honour as written is skipped and counted in the Report.
//
// Encodings, limits and errors are those of [Builder.AddTable]. An HTML page or
// an archive is an error, whatever it holds.
func (b *Builder) AddBlocklist(source string, r io.Reader) (Report, error) {
	return b.addSource(source, kindBlocklist, r, newListReader(b, kindBlocklist))
}

// AddAllowlist is like [Builder.AddBlocklist], but every rule allows, with or
// without @@, and beats any block.
func (b *Builder) AddAllowlist(source string, r io.Reader) (Report, error) {
	return b.addSource(source, kindAllowlist, r, newListReader(b, kindAllowlist))
}

// AddNames adds the names of a list in any syntax of [Builder.AddBlocklist], for
// [Trie.Listed]. Each covers its subdomains, and none is blocked. The names of
// "server=/name/IP" count. Patterns, exceptions and conditional rules are skipped.
func (b *Builder) AddNames(source string, r io.Reader) (Report, error) {
	return b.addSource(source, kindNames, r, newListReader(b, kindNames))
}

// A listSyntax is a way to write rules, by its name in a Report.
type listSyntax string

const (
	syntaxNone    listSyntax = ""
	syntaxHosts   listSyntax = "hosts"
	syntaxDomains listSyntax = "domains"
	syntaxAdblock listSyntax = "adblock"
	syntaxRegex   listSyntax = "regex"
	syntaxDnsmasq listSyntax = "dnsmasq"
	syntaxUnbound listSyntax = "unbound"
	syntaxRPZ     listSyntax = "rpz"
)

const (
	faultUnknown    fault = "the line is in no known syntax"
	faultNotForName fault = "only plain names count here, not patterns, exceptions or conditions"
)

// A listReader turns the lines of one list into rules. The reader of each syntax
// fills rule as a blocklist means it, or leaves it empty for a line that says nothing.
type listReader struct {
	builder *Builder
	kind    sourceKind

	rule  listRule
	names []byte // holds the names in rule

	hosts       tableLine
	zone        zoneState
	unboundZone []byte // the latest local-zone, if its rule covers all its records
	compiled    int    // patterns, good or bad
}

func newListReader(b *Builder, kind sourceKind) *listReader {
	return &listReader{builder: b, kind: kind}
}

func (l *listReader) isComment(text []byte) bool {
	switch text[0] {
	case '#', '!', ';':
		return true
	case '[':
		return len(text) > 8 && equalFold(text[:8], "[adblock") || hasPrefix(text, "[AdGuard", "[uBlock")
	case '/':
		return hasPrefix(text, "// ", "//\t")
	}
	return false
}

func (l *listReader) readLine(number int, text []byte, report *Report) (fault, error) {
	r := &l.rule
	seen, bad := l.parse(text)
	if l.compiled > maxCompiled {
		return "", fmt.Errorf("over the limit of %d globs and regexes, good or bad, in one source", maxCompiled)
	}
	if bad == "" {
		bad = l.applyKind()
	}
	if bad == "" || bad == faultForwards || bad == faultZoneResolves {
		report.saw(seen)
	}
	if bad != "" || len(r.targets) == 0 && r.pattern == nil {
		return bad, nil
	}
	report.count(r)
	return "", l.builder.addListRule(number, text, r)
}

// parse hands a line to the reader of its syntax.
func (l *listReader) parse(text []byte) (listSyntax, fault) {
	r := &l.rule
	*r = listRule{action: actionBlock, targets: r.targets[:0], types: r.types[:0], denyallow: r.denyallow[:0]}
	l.names = l.names[:0]

	if l.zone.continuesSOA(text) {
		return syntaxNone, ""
	}
	field, rest := cutField(text)
	alone := len(rest) == 0 || rest[0] == '#' || rest[0] == '!' || rest[0] == ';'
	switch {
	case alone && hasPrefix(rest, "##.", "##[", "#@#"):
		return syntaxAdblock, faultCosmetic
	case alone && hasPrefix(rest, ";querytype=", ";invert", ";reply="): // an option astray, not a comment
		return syntaxNone, faultUnknown
	case alone && onlyNameBytes(field):
		return syntaxDomains, l.readDomain(field)
	case !alone && looksLikeAddr(field):
		return syntaxHosts, l.readHosts(text)
	case alone && (text[0] == '|' || hasPrefix(text, "@@")):
		return syntaxAdblock, l.readAdblock(field)
	case isDnsmasq(text):
		return syntaxDnsmasq, l.readDnsmasq(text)
	case hasPrefix(text, "local-zone:", "local-data:", "local-data-ptr:", "server:"):
		return l.readUnbound(text)
	case isCosmetic(field):
		return syntaxAdblock, faultCosmetic
	case alone && isBareRegex(field):
		return syntaxRegex, l.readPihole(field)
	case alone:
		return syntaxAdblock, l.readAdblock(field)
	}
	if record, ok := parseRecord(text); ok {
		return l.readRPZ(record)
	}
	if second, _ := cutField(cutComment(rest, '#')); looksLikeAddr(second) {
		return syntaxHosts, l.readHosts(text)
	}
	return syntaxNone, faultUnknown
}

// applyKind gives the rule the meaning that it has in this kind of list.
func (l *listReader) applyKind() fault {
	r := &l.rule
	switch l.kind {
	case kindAllowlist:
		r.action = actionAllow
	case kindNames:
		if r.pattern != nil || r.excepts() || r.badfilter || len(r.types)+len(r.denyallow) > 0 {
			return faultNotForName
		}
		r.action = actionList
		for i := range r.targets {
			r.targets[i].scope = scopeSubtree
		}
	default:
	}
	return ""
}

func (r *listRule) excepts() bool {
	return r.action == actionExcept || r.action == actionImportantExcept
}

// name converts text to a name that lasts until the next line.
func (l *listReader) name(text []byte) (name []byte, bad fault) {
	start := len(l.names)
	l.names, bad = appendName(l.names, text)
	return l.names[start:], bad
}

func (l *listReader) addTarget(text []byte, s scope) fault {
	name, bad := l.name(text)
	if bad == "" {
		l.rule.targets = append(l.rule.targets, target{name, s})
	}
	return bad
}

// addWildTarget is addTarget for the syntaxes in which "*.name" leaves out the name itself.
func (l *listReader) addWildTarget(text []byte, plain scope) fault {
	if hasPrefix(text, "*.") {
		return l.addTarget(text[2:], scopeBelow)
	}
	return l.addTarget(text, plain)
}
