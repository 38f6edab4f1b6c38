package hosts

import (
	"bytes"
	"fmt"
	"regexp"
	"slices"
)

// A guess needs only the start of the first bad lines.
const (
	guessLines    = 200
	guessLineSize = 256
)

type format struct {
	name    string
	pattern *regexp.Regexp
}

// signatures are the binary formats that people mistake for what is in them.
var signatures = []struct{ prefix, name string }{
	{gzipMagic, "gzip data packed twice (unpack it once)"},
	{"PK\x03\x04", "a zip archive or an office document (unpack it, or save it as plain text)"},
	{"\xfd7zXZ", "xz data (unpack it first)"},
	{"\x28\xb5\x2f\xfd", "zstd data (unpack it first)"},
	{"BZh91AY", "bzip2 data (unpack it first)"},
	{"%PDF-", "a PDF document"},
	{`{\rtf`, "a rich text document (save it as plain text)"},
}

var htmlPage = format{"an HTML page (download the raw file instead)", regexp.MustCompile(`(?is)^<(?:.*<)?(?:!doctype html|html|head|body|title|meta|div|script|h1)\b`)}

const htmlOrXML = "an HTML or XML document"

var openingTag = regexp.MustCompile(`^<(?:\?xml|[a-zA-Z][a-zA-Z0-9]*[ >])`)

// documents are known by how they begin.
var documents = []format{
	htmlPage,
	{htmlOrXML, regexp.MustCompile(`^<[?!a-zA-Z]`)},
	{"an Adblock list", regexp.MustCompile(`^\[Adblock`)},
	{"JSON", regexp.MustCompile(`^(?:\{\s*["}]|\[\s*["{\[\]])`)},
}

// lineFormats are known by their lines. A line counts for the first that it fits.
var lineFormats = [...]format{
	{"an Adblock list", regexp.MustCompile(`^(?:!|\||@@)|\S#@?#|\^$`)},
	{"a dnsmasq configuration", regexp.MustCompile(`^(?:address|local|server)=`)},
	{"an Unbound configuration", regexp.MustCompile(`^(?:server|local-zone|local-data):`)},
	{"a zone file or an RPZ list", regexp.MustCompile(`^\$(?:TTL|ORIGIN)\b|\s(?:CNAME|SOA|NS|A|AAAA)\s`)},
	{"a list of URLs", regexp.MustCompile(`^https?://`)},
	{"a list of IP addresses, without names", regexp.MustCompile(`^(?:\d+(?:\.\d+){3}|[\da-f]*:[\da-f]*:[\da-f:]*)(?:/\d+)?\s*(?:#|$)`)},
	{"a plain list of domains, without addresses", regexp.MustCompile(`^(?:\*?\.)?[\pL\d_-]+(?:\.[\pL\d_-]+)+\.?\s*(?:#|$)`)},
	{"CSV (separate address and name with a space)", regexp.MustCompile(`^"?[\w.:-]+"?[,;] ?"?[\w.:-]+"?(?:[,;]|$)`)},
	{"a list of regular expressions", regexp.MustCompile(`^[\^(/]|\\\.`)},
}

// A guesser tells from a file's bad lines what else it may be.
type guesser struct {
	lines  int
	markup string // the kind of page that a line was a tag of
	votes  [len(lineFormats)]int
}

func (g *guesser) observe(line []byte) {
	if g.lines == guessLines {
		return
	}
	g.lines++
	line = line[:min(len(line), guessLineSize)]
	switch {
	case htmlPage.pattern.Match(line):
		g.markup = htmlPage.name
	case g.markup == "" && openingTag.Match(line):
		g.markup = htmlOrXML
	}
	for i, f := range lineFormats {
		if f.pattern.Match(line) {
			g.votes[i]++
			return
		}
	}
}

// signature names the binary format that starts with head, or returns "".
func signature(head []byte) string {
	for _, s := range signatures {
		if hasPrefix(head, s.prefix) {
			return s.name
		}
	}
	const tarMagicAt = 257
	if hasPrefix(head[min(len(head), tarMagicAt):], "ustar\x00", "ustar  \x00") {
		return "a tar archive (unpack it first)"
	}
	return ""
}

// guess names the kind of the file that starts with head, or returns "".
func (g *guesser) guess(head []byte) string {
	if format := signature(head); format != "" {
		return format
	}
	if slices.ContainsFunc(head, func(c byte) bool { return c < '\a' }) {
		return "binary data"
	}
	head = trimSpace(bytes.TrimPrefix(head, []byte("\ufeff")))
	for _, f := range documents {
		if f.pattern.Match(head) {
			return f.name
		}
	}
	if most := slices.Max(g.votes[:]); 3*most > g.lines {
		return lineFormats[slices.Index(g.votes[:], most)].name
	}
	return ""
}

// notATable returns the error for a file in which no line was understood.
func (g *guesser) notATable(head []byte, first Problem) error {
	if kind := g.guess(head); kind != "" {
		return fmt.Errorf(`no line has the form "IP name" or "name IP": it looks like %s`, kind)
	}
	return fmt.Errorf("it does not look like a hosts table: line %d, \"%s\": %s", first.Line, first.Text, first.Reason)
}

// noRules is notATable for a list. It may be in a known syntax and yet hold
// nothing for DNS, so the error also says what is wrong with the first line.
func (g *guesser) noRules(head []byte, first Problem) error {
	looks := "it does not look like a list"
	if kind := g.guess(head); kind != "" {
		looks = "it looks like " + kind
	}
	return fmt.Errorf("no line is a rule for DNS: %s: line %d, \"%s\": %s", looks, first.Line, first.Text, first.Reason)
}

func notAList(format string) error { return fmt.Errorf("not a list: it looks like %s", format) }
