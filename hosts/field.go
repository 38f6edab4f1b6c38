package hosts

import (
	"bytes"
	"net/netip"
	"unicode/utf8"
	"unsafe"

	"golang.org/x/net/idna"
)

const (
	maxNameSize  = 255 // in wire format
	maxLabelSize = 63
)

// A fault says why a line is bad; the empty one, that it is not. Faults are
// constants, so that a million bad lines cost no allocation.
type fault string

const (
	faultLongLine   fault = "the line is longer than 64 KiB"
	faultNoAddress  fault = `expected "IP name" or "name IP"`
	faultBadAddress fault = "the IP address is not valid"
	faultNoName     fault = "the address has no name"
	faultTrailing   fault = `there is more after "name IP"; a comment starts with #`
	faultNumeric    fault = "a number or an IP address stands where a name should"
	faultURL        fault = "a name has / or :; give the host name alone, not a URL or a port"
	faultWildcard   fault = `a wildcard must have the form "*.name"`
	faultCharacter  fault = "a name has a character other than letters, digits, - and _"
	faultEmptyLabel fault = "a name has an empty label"
	faultLongLabel  fault = "a label is longer than 63 characters"
	faultLongName   fault = "a name is longer than 253 characters"
	faultEncoding   fault = "a name is not in UTF-8; save the file as UTF-8"
	faultIDN        fault = "an international name is not valid"
)

// isSpace counts Ctrl-Z, with which DOS programs end a file.
func isSpace(c byte) bool { return c <= ' ' && (c == ' ' || '\t' <= c && c <= '\r' || c == 0x1a) }

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

func isASCII(text []byte) bool {
	var all byte
	for _, c := range text {
		all |= c
	}
	return all < utf8.RuneSelf
}

func hasPrefix(text []byte, prefixes ...string) bool {
	for _, p := range prefixes {
		if len(text) >= len(p) && string(text[:len(p)]) == p {
			return true
		}
	}
	return false
}

func hasSuffix(text []byte, suffixes ...string) bool {
	for _, s := range suffixes {
		if len(text) >= len(s) && string(text[len(text)-len(s):]) == s {
			return true
		}
	}
	return false
}

func contains(text []byte, parts ...string) bool {
	for _, p := range parts {
		if bytes.Contains(text, []byte(p)) {
			return true
		}
	}
	return false
}

// equalFold reports whether text is one of the words, in any case.
func equalFold(text []byte, words ...string) bool {
	for _, w := range words {
		if len(text) == len(w) && bytes.EqualFold(text, []byte(w)) {
			return true
		}
	}
	return false
}

// cutComment returns what comes before the mark, trimmed.
func cutComment(text []byte, mark byte) []byte {
	text, _, _ = bytes.Cut(text, []byte{mark})
	return trimSpace(text)
}

func trimSpace(text []byte) []byte {
	for len(text) > 0 && isSpace(text[0]) {
		text = text[1:]
	}
	for len(text) > 0 && isSpace(text[len(text)-1]) {
		text = text[:len(text)-1]
	}
	return text
}

// cutField splits trimmed text at its first run of spaces.
func cutField(text []byte) (field, rest []byte) {
	for i, c := range text {
		if isSpace(c) {
			return text[:i], trimSpace(text[i:])
		}
	}
	return text, nil
}

// looksLikeAddr reports whether field is meant as an IP address, valid or not.
func looksLikeAddr(field []byte) bool {
	var dots, colons, letters int
	for _, c := range field {
		switch {
		case isDigit(c):
		case c == '.':
			dots++
		case c == ':':
			colons++
		case 'a' <= c|0x20 && c|0x20 <= 'f':
			letters++
		default:
			return c == '%' && colons >= 2
		}
	}
	return colons >= 2 || dots > 0 && letters == 0
}

// parseAddr returns the address without its zone, which DNS cannot carry, and
// an IPv4-mapped one as IPv4.
func parseAddr(field []byte) (netip.Addr, fault) {
	field, _, _ = bytes.Cut(field, []byte("%"))
	// Converting to a string would allocate on every line. Only the error and
	// the zone could keep the text, and neither is kept.
	addr, err := netip.ParseAddr(unsafe.String(unsafe.SliceData(field), len(field)))
	if err != nil {
		return netip.Addr{}, faultBadAddress
	}
	return addr.Unmap(), ""
}

// idnProfile converts as browsers do, which allow underscores and any hyphens.
var idnProfile = idna.New(idna.MapForLookup(), idna.StrictDomainName(false), idna.CheckHyphens(false))

// appendName appends a host name in the form of a wire.Name.
func appendName(dst, text []byte) ([]byte, fault) {
	if !isASCII(text) {
		switch {
		case !utf8.Valid(text):
			return dst, faultEncoding
		case utf8.RuneCount(text) > maxNameSize: // Punycode takes quadratic time
			return dst, faultLongName
		}
		ascii, err := idnProfile.ToASCII(string(text))
		if err != nil {
			return dst, faultIDN
		}
		text = []byte(ascii)
	}
	text = bytes.TrimSuffix(text, []byte("."))
	if len(text)+2 > maxNameSize {
		return dst, faultLongName
	}
	name := dst
	for {
		label, rest, more := bytes.Cut(text, []byte("."))
		var bad fault
		if name, bad = appendLabel(name, label); bad != "" {
			return dst, bad
		}
		if !more {
			if isNumber(label) {
				return dst, faultNumeric
			}
			return append(name, 0), ""
		}
		text = rest
	}
}

// nameBytes maps the bytes that a name may hold to lower case, and others to 0.
var nameBytes = func() (table [256]byte) {
	for _, c := range []byte(nameCharacters) {
		table[c] = c
	}
	copy(table['A':'Z'+1], table['a':])
	return table
}()

func appendLabel(dst, label []byte) ([]byte, fault) {
	switch {
	case len(label) == 0:
		return dst, faultEmptyLabel
	case len(label) > maxLabelSize:
		return dst, faultLongLabel
	}
	dst = append(dst, byte(len(label)))
	for _, c := range label {
		switch {
		case nameBytes[c] != 0:
			dst = append(dst, nameBytes[c])
		case c == '*':
			return dst, faultWildcard
		case c == '/' || c == ':':
			return dst, faultURL
		default:
			return dst, faultCharacter
		}
	}
	return dst, ""
}

func isNumber(label []byte) bool {
	for _, c := range label {
		if !isDigit(c) {
			return false
		}
	}
	return true
}
