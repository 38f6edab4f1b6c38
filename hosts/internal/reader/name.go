package reader

import (
	"bytes"
	"slices"
	"unicode/utf8"

	"golang.org/x/net/idna"

	"github.com/dnsrelay/dnsrelay/hosts/internal/rule"
)

const (
	skipNumeric    SkipReason = "a number or an IP address stands where a name should"
	skipURL        SkipReason = "a name has / or :; give the host name alone, not a URL or a port"
	skipWildcard   SkipReason = `a wildcard must have the form "*.name"`
	skipCharacter  SkipReason = "a name has a character other than letters, digits, - and _"
	skipEmptyLabel SkipReason = "a name has an empty label"
	skipLongLabel  SkipReason = "a label is longer than 63 characters"
	skipLongName   SkipReason = "a name is longer than 253 characters"
	skipEncoding   SkipReason = "a name is not in UTF-8; save the file as UTF-8"
	skipIDN        SkipReason = "an international name is not valid"
)

// idnProfile converts as browsers do, which allow underscores and any hyphens.
var idnProfile = idna.New(idna.MapForLookup(), idna.StrictDomainName(false), idna.CheckHyphens(false))

// appendName appends a host name in the form of a wire.Name.
func appendName(dst, text []byte) ([]byte, SkipReason) {
	if !isASCII(text) {
		switch {
		case !utf8.Valid(text):
			return dst, skipEncoding
		case utf8.RuneCount(text) > rule.MaxNameSize: // Punycode takes quadratic time
			return dst, skipLongName
		}
		ascii, err := idnProfile.ToASCII(string(text))
		if err != nil {
			return dst, skipIDN
		}
		text = []byte(ascii)
	}
	text = bytes.TrimSuffix(text, []byte("."))
	if len(text)+2 > rule.MaxNameSize {
		return dst, skipLongName
	}
	name := dst
	for {
		label, rest, more := bytes.Cut(text, []byte("."))
		var bad SkipReason
		if name, bad = appendLabel(name, label); bad != "" {
			return dst, bad
		}
		if !more {
			if !slices.ContainsFunc(label, func(c byte) bool { return !isDigit(c) }) {
				return dst, skipNumeric
			}
			return append(name, 0), ""
		}
		text = rest
	}
}

// nameBytes maps the bytes that a name may hold to lower case, and others to 0.
var nameBytes = func() (table [256]byte) {
	for _, c := range []byte(rule.NameCharacters) {
		table[c] = c
	}
	copy(table['A':'Z'+1], table['a':])
	return table
}()

func appendLabel(dst, label []byte) ([]byte, SkipReason) {
	switch {
	case len(label) == 0:
		return dst, skipEmptyLabel
	case len(label) > rule.MaxLabelSize:
		return dst, skipLongLabel
	}
	dst = append(dst, byte(len(label)))
	for _, c := range label {
		switch {
		case nameBytes[c] != 0:
			dst = append(dst, nameBytes[c])
		case c == '*':
			return dst, skipWildcard
		case c == '/' || c == ':':
			return dst, skipURL
		default:
			return dst, skipCharacter
		}
	}
	return dst, ""
}
