package leases

import (
	"cmp"
	"iter"
	"slices"
	"strconv"
	"strings"
	"time"
)

// readISC reads dhcpd.leases(5), and reports whether text is that, or has nothing in it.
// An IPv4 lease is a block "lease ADDRESS", and an IPv6 one "iaaddr ADDRESS" within "ia-na ID".
func (s Set) readISC(text string) bool {
	var (
		address, duidMAC  string
		lease             Lease
		depth, leaseDepth int
	)
	recognised := false
	for words, end := range iscStatements(text) {
		switch {
		case end == '}':
			if depth == leaseDepth && address != "" {
				recognised, address = s.add(address, lease) || recognised, ""
			}
			depth = max(depth-1, 0)
		case end == '{':
			if depth++; len(words) != 2 {
				continue
			}
			switch words[0] {
			case "ia-na", "ia-ta":
				duidMAC = macInIA(words[1])
			case "lease":
				address, lease, leaseDepth = words[1], Lease{}, depth
			case "iaaddr":
				address, lease, leaseDepth = words[1], Lease{DUIDMAC: duidMAC}, depth
			}
		case address != "" && depth == leaseDepth:
			lease.applyISC(words)
		case len(words) > 0:
			recognised = recognised || words[0] == "authoring-byte-order" || words[0] == "server-duid"
		}
	}
	first, _ := nextISCToken(text)
	return recognised || first == ""
}

// macInIA takes an IAID with a DUID behind it, as a string or in hexadecimal.
func macInIA(word string) string {
	const iaidSize = 4
	id := parseHex(word)
	if id == nil {
		id = []byte(unquoteISC(word))
	}
	return macInDUID(id[min(iaidSize, len(id)):])
}

func (l *Lease) applyISC(words []string) {
	is := func(start ...string) bool { return len(words) > len(start) && slices.Equal(words[:len(start)], start) }
	switch {
	case is("hardware", "ethernet"):
		l.MAC = parseMAC(words[2])
	case is("client-hostname"):
		l.HostName = unquoteISC(words[1])
	case is("set", "ddns-fwd-name", "="):
		l.HostName = cmp.Or(l.HostName, unquoteISC(words[3]))
	case is("binding", "state") && words[2] != "active":
		l.Expires = ended
	case is("ends") && !l.Expires.Equal(ended):
		l.Expires = parseISCTime(words[1:])
	}
}

// parseISCTime reads "never", "epoch SECONDS", or a weekday with a date and time in UTC.
func parseISCTime(words []string) time.Time {
	if words[0] == "never" {
		return time.Time{}
	}
	rest := strings.Join(words[1:], " ")
	if seconds, err := strconv.ParseInt(rest, 10, 64); err == nil && words[0] == "epoch" {
		return time.Unix(seconds, 0)
	}
	if t, err := time.Parse("2006/1/2 15:04:05", strings.TrimSuffix(rest, " UTC")); err == nil {
		return t
	}
	return ended
}

// iscStatements yields the first words of each statement, and the ; { or } that ends it.
func iscStatements(text string) iter.Seq2[[]string, byte] {
	const maxWords = 8
	return func(yield func([]string, byte) bool) {
		var words []string
		for token, rest := nextISCToken(text); token != ""; token, rest = nextISCToken(rest) {
			if token == ";" || token == "{" || token == "}" {
				if !yield(words, token[0]) {
					return
				}
				words = words[:0]
			} else if len(words) < maxWords {
				words = append(words, token)
			}
		}
	}
}

// nextISCToken returns a word, a mark or a string with its quotes, or "" at the end.
func nextISCToken(text string) (token, rest string) {
	const space = " \t\r\n"
	for text = strings.TrimLeft(text, space); strings.HasPrefix(text, "#"); text = strings.TrimLeft(text, space) {
		_, text, _ = strings.Cut(text, "\n")
	}
	end := len(text)
	if strings.HasPrefix(text, `"`) {
		for end = 1; end < len(text) && text[end] != '"'; end++ {
			if text[end] == '\\' {
				end++
			}
		}
		end = min(end+1, len(text))
	} else if i := strings.IndexAny(text, space+`;{}"#`); i >= 0 {
		end = max(i, 1)
	}
	return text[:end], text[end:]
}

// unquoteISC undoes the escapes that dhcpd writes: three octal digits, or one character.
func unquoteISC(token string) string {
	text := strings.TrimSuffix(strings.TrimPrefix(token, `"`), `"`)
	var out []byte
	for i := 0; i < len(text); i++ {
		c := text[i]
		if c == '\\' && i+1 < len(text) {
			if n, err := strconv.ParseUint(text[i+1:min(i+4, len(text))], 8, 8); err == nil {
				c, i = byte(n), i+3
			} else {
				c, i = text[i+1], i+1
			}
		}
		out = append(out, c)
	}
	return string(out)
}
