package config

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/dnsrelay/dnsrelay/internal/netx/idn"
	"github.com/dnsrelay/dnsrelay/wire"
)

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
	name, err := idn.Parse(bare)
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
