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

const publishedText = "use the list's text form"

// signatures are the formats in which people are likely to get a list, and that their first bytes give away.
var signatures = []struct{ prefix, name string }{
	{gzipMagic, "gzip data packed twice (unpack it once)"},
	{"PK\x03\x04", "a zip archive or an office document (unpack it, or save it as plain text)"},
	{"7z\xbc\xaf", "a 7z archive (unpack it first)"},
	{"\xfd7zXZ", "xz data (unpack it first)"},
	{"\x28\xb5\x2f\xfd", "zstd data (unpack it first; for a mihomo .mrs rule set, " + publishedText + ")"},
	{"BZh91AY", "bzip2 data (unpack it first)"},
	{"%PDF-", "a PDF document"},
	{`{\rtf`, "a rich text document (save it as plain text)"},
	{"SQLite format 3\x00", "an SQLite database, such as Pi-hole's gravity.db (give the URLs of its lists, or export its names one to a line)"},
	{"version https://git-lfs", "a Git LFS pointer (fetch the file itself with git lfs pull)"},
}

var binaryRuleSets = []format{
	{"a binary sing-box rule set (" + publishedText + ")", regexp.MustCompile(`^SRS[\x01-\x08]`)},
	// Protocol Buffers: the first entry's length, its name, and the tag of its first rule.
	{"a v2ray geosite.dat or geoip.dat (" + publishedText + ")", regexp.MustCompile(`(?s)^\n.{1,5}\n.[\w!@-]+\x12`)},
}

var htmlPage = format{"an HTML page (download the raw file instead)", regexp.MustCompile(`(?is)^<(?:.*<)?(?:!doctype html|html|head|body|title|meta|div|script|h1)\b`)}

const htmlOrXML = "an HTML or XML document"

var openingTag = regexp.MustCompile(`^<(?:\?xml|[a-zA-Z][a-zA-Z0-9]*[ >])`)

// documents are recognised by their first bad lines together. The first that fits counts.
var documents = []format{
	htmlPage,
	{htmlOrXML, regexp.MustCompile(`^<[?!a-zA-Z]`)},
	{"a Little Snitch rule group, in JSON (" + takeNames + ")", regexp.MustCompile(`(?s)^\{.*"(?:denied-)?remote-(?:domains|hosts|addresses)"`)},
	{"a sing-box rule set, in JSON (" + takeNames + ")", regexp.MustCompile(`(?s)^\{.*"rules".*"(?:domain_(?:suffix|keyword|regex)|ip_cidr)"|^\{\s*"version": ?\d,\s*"rules"`)},
	{"v2ray routing rules, in JSON (" + takeNames + ")", regexp.MustCompile(`(?s)^[{\[].*"(?:outboundTag|domainStrategy)"`)},
	{"JSON (" + takeNames + ")", regexp.MustCompile(`^(?:\{\s*["}]|\[\s*["{\]]|\[\s*\[\s*["\d])`)},
	{"a PAC file (" + takeNames + ")", regexp.MustCompile(`FindProxyForURL`)},
	{"a DHCP lease file (" + leasesRemedy + ")", regexp.MustCompile(`(?m)^lease [\d.]+ \{`)},
	{"a ranking of popular sites, in CSV or TSV (keep only the column of names, if they are really meant)",
		regexp.MustCompile(`^(?:(?i)"?(?:global)?rank\b.*\n)?"?1"?[,\t].*\n"?2"?[,\t]`)},
}

// tableDocuments are lists whose lines alone do not tell, since a table takes their like.
var tableDocuments = []format{
	{"an Adblock list (give it as --blocklist or --allowlist)", regexp.MustCompile(`^\[Adblock`)},
	{"an RPZ list (give it as --blocklist)", regexp.MustCompile(`(?m)\sCNAME\s+(?:\*?\.|rpz-[a-z-]+\.)(?:\s|$)`)},
	{"an Unbound configuration (give it as --blocklist or --allowlist)", regexp.MustCompile(`(?m)^local-zone:`)},
	{"a dnsmasq configuration without records", regexp.MustCompile(`(?m)^(?:address|local|server)=`)},
}

// A guesser tells from a file's bad lines what else it may be.
type guesser struct {
	lines  [][]byte
	first  string     // names the first bad line
	reason SkipReason // of that line
	markup string     // the format, if a line was an HTML or XML tag
}

func (g *guesser) observe(bad *Line) {
	if len(g.lines) == guessLines {
		return
	}
	if len(g.lines) == 0 {
		g.first, g.reason = fmt.Sprintf(`line %d, "%s"`, bad.Number, bad.Excerpt()), bad.Skip
	}
	line := bytes.Clone(bad.Text[:min(len(bad.Text), guessLineSize)])
	g.lines = append(g.lines, line)
	switch {
	case htmlPage.pattern.Match(line):
		g.markup = htmlPage.name
	case g.markup == "" && openingTag.Match(line):
		g.markup = htmlOrXML
	}
}

func firstMatch(formats []format, texts ...[]byte) string {
	for _, f := range formats {
		if slices.ContainsFunc(texts, f.pattern.Match) {
			return f.name
		}
	}
	return ""
}

// signature names the format that starts with head, or returns "".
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
	return firstMatch(binaryRuleSets, head)
}

// guess names the format of the file that starts with head, or returns "".
func (g *guesser) guess(kind Kind, head []byte) string {
	if format := signature(head); format != "" {
		return format
	}
	if slices.ContainsFunc(head, func(c byte) bool { return c < '\a' }) {
		return "binary data"
	}
	head, sample := trimSpace(bytes.TrimPrefix(head, []byte("\ufeff"))), bytes.Join(g.lines, []byte("\n"))
	if format := firstMatch(documents, head, sample); format != "" {
		return format
	}
	if kind == Table {
		if format := firstMatch(tableDocuments, head, sample); format != "" {
			return format
		}
	}
	return g.commonFormat(kind)
}

// commonFormat names the format that most bad lines have, if over a third do.
func (g *guesser) commonFormat(kind Kind) string {
	votes, best := map[string]int{}, ""
	for _, line := range g.lines {
		if len(line) == 0 {
			continue
		}
		name := "an Adblock list for browsers"
		if kind == Table || !hasPrefix(line, "|", "@@") && !contains(line, "##", "#@#") {
			f := foreignFormatOf(line, kind)
			if f == nil {
				continue
			}
			name = f.file
		}
		if votes[name]++; votes[name] > votes[best] {
			best = name
		}
	}
	if 3*votes[best] <= len(g.lines) {
		return ""
	}
	return best
}

// explain returns the error for a file in which no line was understood. It may be in a
// known syntax and yet hold nothing for DNS, so the error says what is wrong with the
// first line, unless that would only name a format once more.
func (g *guesser) explain(kind Kind, head []byte) error {
	verdict, want := "no line is a rule for DNS", "a list"
	if kind == Table {
		verdict, want = "no line gives an address or a record", "a hosts table"
	}
	format := g.guess(kind, head)
	if format == "" {
		return fmt.Errorf("%s: it does not look like %s: %s: %s", verdict, want, g.first, g.reason)
	}
	named := func(f foreignFormat) bool { return f.reason == g.reason }
	if isVague(g.reason) && g.reason != skipDnsmasqOption || slices.ContainsFunc(foreignFormats, named) || slices.ContainsFunc(listFormats, named) {
		return fmt.Errorf("%s: it looks like %s: %s", verdict, format, g.first)
	}
	return fmt.Errorf("%s: it looks like %s: %s: %s", verdict, format, g.first, g.reason)
}

func notAList(format string) error { return fmt.Errorf("not a list: it looks like %s", format) }
