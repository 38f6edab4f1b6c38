package reader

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

// signatures are the binary formats in which people are likely to get a list.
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

// documents are recognised by the start of the file.
var documents = []format{
	htmlPage,
	{htmlOrXML, regexp.MustCompile(`^<[?!a-zA-Z]`)},
	{"an Adblock list", regexp.MustCompile(`^\[Adblock`)},
	{"JSON", regexp.MustCompile(`^(?:\{\s*["}]|\[\s*["{\[\]])`)},
}

// lineFormats are recognised by their lines. A line counts for the first that it fits.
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
	first  string // describes the first bad line
	markup string // the format, if a line was an HTML or XML tag
	votes  [len(lineFormats)]int
}

func (g *guesser) observe(bad *Line) {
	if g.lines == guessLines {
		return
	}
	if g.lines++; g.lines == 1 {
		g.first = fmt.Sprintf(`line %d, "%s": %s`, bad.Number, bad.Excerpt(), bad.Skip)
	}
	line := bad.Text[:min(len(bad.Text), guessLineSize)]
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

// guess names the format of the file that starts with head, or returns "".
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

// explain returns the error for a file in which no line was understood. A list
// may be in a known syntax and yet hold nothing for DNS, so its error always
// says what is wrong with the first line.
func (g *guesser) explain(kind Kind, head []byte) error {
	switch format := g.guess(head); {
	case kind == Table && format != "":
		return fmt.Errorf(`no line has the form "IP name" or "name IP": it looks like %s`, format)
	case kind == Table:
		return fmt.Errorf("it does not look like a hosts table: %s", g.first)
	case format != "":
		return fmt.Errorf("no line is a rule for DNS: it looks like %s: %s", format, g.first)
	}
	return fmt.Errorf("no line is a rule for DNS: it does not look like a list: %s", g.first)
}

func notAList(format string) error { return fmt.Errorf("not a list: it looks like %s", format) }
