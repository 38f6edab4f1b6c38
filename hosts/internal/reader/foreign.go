package reader

import (
	"bytes"
	"cmp"
	"slices"
	"unicode/utf8"
)

// A foreignFormat is a kind of line that people give as a list or a table, and that is none.
type foreignFormat struct {
	file   string // what a file of such lines is, with the remedy
	reason SkipReason
	fits   func(line []byte) bool // no regex, as it may have to judge two million lines
}

func foreign(file, line, remedy string, fits func([]byte) bool) foreignFormat {
	if remedy != "" {
		remedy = " (" + remedy + ")"
	}
	return foreignFormat{file + remedy, SkipReason("the line is " + line + remedy), fits}
}

// listFormat is for a syntax that only a list takes.
func listFormat(name string, fits func([]byte) bool) foreignFormat {
	return foreign(name, "from "+name, "give it as --blocklist or --allowlist", fits)
}

func startsWith(prefixes ...string) func([]byte) bool {
	return func(line []byte) bool { return hasPrefix(line, prefixes...) }
}

const (
	takeNames    = "write its names one to a line"
	leasesRemedy = `write "IP name" lines for --hosts, or route the LAN's domain to the DHCP server`
)

// listFormats are foreign to a table.
var listFormats = []foreignFormat{
	listFormat("an AutoProxy list", startsWith("[AutoProxy", "W0F1dG9Qcm94")),
	listFormat("an Adblock list", func(line []byte) bool {
		field, _ := cutField(line)
		return hasPrefix(line, "|", "@@") || hasSuffix(line, "^") || contains(field, "##", "#@#")
	}),
	listFormat("an Unbound configuration", startsWith("local-zone:", "local-data:", "local-data-ptr:")),
	listFormat("a v2fly or mosdns list", startsWith("domain:", "full:", "keyword:", "regexp:", "include:")),
	listFormat("a Clash, Surge or Quantumult rule set", func(line []byte) bool {
		line = bytes.TrimLeft(line, `- '"`)
		kind, _, _ := bytes.Cut(line, []byte(","))
		return hasPrefix(line, "payload:", "+.", "DOMAIN,", "HOST,", "DOMAIN-", "HOST-", "IP-CIDR") ||
			equalFold(kind, "host-suffix", "host-keyword", "host-wildcard") || hasPrefix(line, "host,") && hasSuffix(line, "reject")
	}),
	listFormat("a SmartDNS configuration", startsWith("address /", "nameserver /", "domain-rules /")),
	listFormat("a list of BIND zones", startsWith(`zone "`)),
	listFormat("a list of regular expressions", func(line []byte) bool {
		return hasPrefix(line, "^", "(^", "/^") || contains(line, `\.`) && !contains(line, " ")
	}),
	listFormat("a list of domains, without addresses", func(line []byte) bool {
		line = cutComment(line, '#')
		return onlyNameBytes(line) && contains(line, ".") && endsLikeDomain(line)
	}),
	listFormat("a list of dnscrypt-proxy patterns", func(line []byte) bool {
		return (line[0] == '=' || contains(line, "*")) && isDNSCryptPattern(line)
	}),
}

// foreignFormats are foreign to any source. A line is of the first that it fits.
var foreignFormats = []foreignFormat{
	foreign("a DHCP lease file", "from a DHCP lease file", leasesRemedy, isLease),
	foreign("a resolv.conf", "from a resolv.conf", "give its servers as --upstream", isResolvConf),
	foreign("a Squid configuration", "from a Squid configuration", takeNames, startsWith("acl ", "http_access ", "http_port ")),
	foreign("a Privoxy action file", "a Privoxy action", "keep only the names to block", startsWith("{+", "{ +", "{-", "{ -", "{{")),
	foreign("a MikroTik script", "a MikroTik command", takeNames, func(line []byte) bool {
		return hasPrefix(line, "/ip ", "/ip/dns", "/ipv6 ", ":do ", ":local ") || hasPrefix(line, "add ") && contains(line, "=")
	}),
	foreign("a PAC file or another script", "from a PAC file or another script", takeNames, func(line []byte) bool {
		return hasPrefix(line, "function ", "var ", "if (", "if(", `return "`, "dnsDomainIs(", "shExpMatch(")
	}),
	foreign("a list of IP addresses, without names", "an IP address or a network, without a name", "block addresses in a firewall", isNetwork),
	foreign("a list of URLs", "a URL, which DNS does not see", "write the host name alone, or give a list's URL as a source of its own", isURL),
	foreign("HTML or XML", "HTML or XML", "", func(line []byte) bool { return line[0] == '<' && contains(line, ">") }),
	foreign("JSON", "JSON", takeNames, isJSON),
	foreign("a server's error message", "a server's error message", "download the file again", isErrorText),
	foreign("a YAML, TOML or INI configuration", "a setting from a configuration file", settingsRemedy, isSetting),
	foreign("prose", "prose", "a comment starts with #", isProse),
	foreign("a CSV or TSV export", "a row of CSV or TSV", columnsRemedy, isRow),
}

const (
	settingsRemedy = "give the lists that it names; dnsrelay's own settings go in --config"
	columnsRemedy  = `keep only the column of names, or for a table "IP name"`
)

// foreignFormatOf returns the format of a bad line, given its start, or nil.
func foreignFormatOf(line []byte, kind Kind) *foreignFormat {
	first := func(formats []foreignFormat) *foreignFormat {
		for i := range formats {
			if formats[i].fits(line) {
				return &formats[i]
			}
		}
		return nil
	}
	if kind == Table {
		if f := first(listFormats); f != nil {
			return f
		}
	}
	return first(foreignFormats)
}

// isVague reports whether bad comes from a loose reader, which takes any line that no other
// does, and so may find fault with a syntax that the line was never meant to have.
func isVague(bad SkipReason) bool {
	switch bad {
	case skipUnknown, skipFragment, skipNoAddress, skipTrailing, skipNumeric, skipDnsmasqOption:
		return true
	}
	return false
}

// maxSearches bounds the time that a source of junk can take. Further bad lines are
// only tried for the latest format found, as a file that long has just one.
const maxSearches = 100_000

// A formatFinder finds the formats of one source's bad lines.
type formatFinder struct {
	searches int
	latest   *foreignFormat
}

func (ff *formatFinder) find(line []byte, kind Kind) *foreignFormat {
	if ff.searches++; ff.searches > maxSearches {
		if ff.latest == nil || !ff.latest.fits(line) {
			return nil
		}
		return ff.latest
	}
	f := foreignFormatOf(line, kind)
	ff.latest = cmp.Or(f, ff.latest)
	return f
}

// trueReason replaces a vague reason with what the line is, if that can be told.
func (ff *formatFinder) trueReason(line []byte, kind Kind, bad SkipReason) SkipReason {
	if !isVague(bad) {
		return bad
	}
	line = line[:min(len(line), guessLineSize)]
	if kind != Table {
		switch adblock := hasPrefix(line, "|", "@@"); {
		case adblock && contains(line, "dnsrewrite=") && bad == skipUnknown: // its value has a space
			return skipRewrite
		case adblock || hasPrefix(line, "/", "^", "(") && bad == skipFragment:
			return bad
		case hasPrefix(line, "host-record=", "cname=", "txt-record=", "srv-host=", "mx-host=", "ptr-record="):
			return skipRecordInList
		}
	} else if bad == skipDnsmasqOption && !contains(line, " = ") || bad == skipNumeric {
		return bad
	}
	if f := ff.find(line, kind); f != nil {
		return f.reason
	}
	if bad == skipFragment && bytes.ContainsAny(line, `"'<>{}()`) {
		return skipUnknown
	}
	return bad
}

// isLease knows the lines of dnsmasq, ISC dhcpd and Kea.
func isLease(line []byte) bool {
	if hasPrefix(line, "duid ", "server-duid ", "starts ", "ends ", "cltt ", "binding state ", "next binding state ",
		"hardware ethernet ", "client-hostname ", "address,hwaddr,", "address,duid,") {
		return true
	}
	first, rest := cutField(line)
	if addr, rest, ok := bytes.Cut(first, []byte(",")); ok {
		hardware, _, _ := bytes.Cut(rest, []byte(","))
		return looksLikeAddr(addr) && bytes.Count(hardware, []byte(":")) >= 5 && looksLikeAddr(hardware)
	}
	second, rest := cutField(rest)
	third, rest := cutField(rest)
	return string(first) == "lease" && string(third) == "{" ||
		isNumber(first) && (looksLikeAddr(second) || isNumber(second)) && looksLikeAddr(third) && len(rest) > 0
}

func isNumber(text []byte) bool {
	return len(text) > 0 && !slices.ContainsFunc(text, func(c byte) bool { return !isDigit(c) })
}

func isResolvConf(line []byte) bool {
	key, rest := cutField(line)
	value, rest := cutField(rest)
	switch string(key) {
	case "nameserver":
		return looksLikeAddr(value)
	case "search", "domain":
		return len(value) > 0 && onlyNameBytes(value) && (len(rest) == 0 || contains(value, "."))
	}
	return string(key) == "options" && hasPrefix(value, "edns0", "ndots:", "timeout:", "attempts:", "rotate", "trust-ad", "single-request")
}

// isNetwork takes an address, a prefix or a range, with any comment.
func isNetwork(line []byte) bool {
	field, rest := cutField(line)
	if i := bytes.IndexAny(field, "/-"); i >= 0 && (isNumber(field[i+1:]) || looksLikeAddr(field[i+1:])) {
		field = field[:i]
	}
	return looksLikeAddr(field) && (bytes.Count(field, []byte(".")) == 3 || contains(field, ":")) &&
		(len(rest) == 0 || hasPrefix(rest, "#", ";", "- "))
}

func isURL(line []byte) bool {
	return hasPrefix(line, "http://", "https://", "ftp://", "hxxp://", "hxxps://")
}

func isJSON(line []byte) bool {
	if line[0] == '"' {
		_, after, closed := bytes.Cut(line[1:], []byte(`"`))
		return closed && (hasPrefix(after, ":", " :") || string(after) == ",")
	}
	return hasPrefix(line, `{"`, `["`, `[{`, `{ "`) || len(bytes.Trim(line, "{}[], ")) == 0
}

func isErrorText(line []byte) bool {
	if len(line) > 4 && (line[0] == '4' || line[0] == '5') && isNumber(line[:3]) && (line[3] == ':' || line[3] == ' ') {
		return !contains(bytes.TrimSuffix(line, []byte(".")), ".") // "404 a.example" is a ranking
	}
	for _, start := range [...]string{
		"error ", "error:", "not found", "forbidden", "unauthorized", "access denied", "too many requests",
		"rate limit", "bad gateway", "bad request", "service unavailable", "internal server error", "http/1.",
	} {
		if len(line) >= len(start) && equalFold(line[:len(start)], start) {
			return true
		}
	}
	return false
}

// isSetting takes "[section]", "key = value", "key: value", "key:" and "- item".
func isSetting(line []byte) bool {
	if line[0] == '[' && hasSuffix(line, "]") || hasPrefix(line, "- ", "---") {
		return true
	}
	i := slices.IndexFunc(line, func(c byte) bool { return nameBytes[c] == 0 })
	if i < 1 || !isLetter(line[0]) {
		return false
	}
	after := line[i:]
	return string(after) == ":" || hasPrefix(after, ": ", "=") || hasPrefix(trimSpace(after), "= ")
}

func isLetter(c byte) bool { return 'a' <= c|0x20 && c|0x20 <= 'z' || c >= utf8.RuneSelf }

// isProse takes three words or more that hold little but letters.
func isProse(line []byte) bool {
	var letters, spaces, commas int
	for _, c := range line {
		switch {
		case isLetter(c):
			letters++
		case c == ' ':
			spaces++
		case c == ',' || c == ';':
			commas++
		case c == '\t':
			return false
		}
	}
	return isLetter(line[0]) && spaces >= 2 && spaces > 2*commas && 10*(letters+spaces) >= 8*len(line)
}

// isRow takes a line whose first cell is quoted, or is a word, a name, a number or a time.
func isRow(line []byte) bool {
	i := bytes.IndexAny(line, ",;\t|")
	if i < 1 || i == len(line)-1 {
		return false
	}
	if line[0] == '"' {
		return contains(line, `",`, `";`, "\"\t")
	}
	return (isLetter(line[0]) || isDigit(line[0])) && !slices.ContainsFunc(line[:i], func(c byte) bool {
		return isURLByte(c) && c != ':' && c != ' ' && c != '+' && (c != '/' || !isDigit(line[0]))
	})
}
