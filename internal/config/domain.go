package config

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode"

	"golang.org/x/net/idna"

	"github.com/dnsrelay/dnsrelay/wire"
)

// international converts names as browsers do, but lets underscores pass.
var international = idna.New(idna.MapForLookup(), idna.StrictDomainName(false), idna.CheckHyphens(false))

// ParseName reads a name as people type it, international ones too.
func ParseName(text string) (name wire.Name, err error) {
	const longestTyped = 1024 // Punycode takes quadratic time
	switch {
	case strings.Contains(text, "://"):
		return nil, errors.New("that is a URL; give its host name alone")
	case len(text) > longestTyped:
		return nil, errors.New("the name is longer than 253 characters")
	case strings.ContainsFunc(text, func(r rune) bool { return r > unicode.MaxASCII }):
		if text, err = international.ToASCII(text); err != nil {
			return nil, err
		}
	}
	return wire.ParseName(text)
}

var (
	addressOrSubnet = regexp.MustCompile(`^([\d.]*\.\d+|[[:xdigit:].]*:[[:xdigit:].]*:[[:xdigit:]:.]*)(/\d+)?$`)
	// A slash has its place in the reverse zones of RFC 2317.
	plainDomain = regexp.MustCompile(`^([\w.-]+|[\d./-]+\.in-addr\.arpa)$`)
)

// parseDomain reads the domain of a route. With "*." or "." before it or not,
// it stands for itself and all under it.
func parseDomain(text string) (wire.Name, error) {
	bare := strings.TrimPrefix(strings.TrimPrefix(text, "*."), ".")
	switch {
	case text == "":
		return nil, errors.New("a domain is empty")
	case bare == "" || bare == "*":
		return nil, errors.New("a route needs a domain; for all names, give the upstream without a route")
	case addressOrSubnet.MatchString(bare):
		return nil, fmt.Errorf("%.50q is not a domain; for reverse look-ups, name the zone, such as 168.192.in-addr.arpa", text)
	}
	name, err := ParseName(bare)
	switch {
	case strings.ContainsAny(text, "@:"): // an upstream in the wrong place, which may hold a secret
		return nil, errors.New("a domain cannot hold : or @; give the name alone")
	case err != nil:
		return nil, fmt.Errorf("%.64q is not a domain: %w", text, err)
	case strings.Contains(bare, "*"):
		return nil, fmt.Errorf(`%.64q is not a domain: a wildcard must have the form "*.name"`, text)
	case name.IsRoot() || !plainDomain.MatchString(name.String()):
		return nil, fmt.Errorf("%.64q is not a domain: it may hold letters, digits, - and _ between its dots", text)
	}
	return name, nil
}
