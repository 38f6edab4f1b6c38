package network

import (
	"slices"
	"strings"

	"golang.org/x/net/publicsuffix"

	"github.com/dnsrelay/dnsrelay/wire"
)

// This file decides what a network gets for a domain that it claims.

// customaryDomains are in wide use on local networks, beside those that the
// resolver knows as private by their RFCs. The first five have never been
// delegated (RFC 6762, appendix G), and AVM's routers use the last.
var customaryDomains = mustParse("home corp localdomain intranet private fritz.box")

var (
	// localDomains are private whatever the Public Suffix List says of them.
	localDomains = slices.Concat(customaryDomains, mustParse("home.arpa"))
	// reservedDomains are answered by the relay itself.
	reservedDomains = mustParse("localhost invalid onion resolver.arpa")
)

func mustParse(texts string) (names []wire.Name) {
	for text := range strings.FieldsSeq(texts) {
		name, err := wire.ParseName(text)
		if err != nil {
			panic(err)
		}
		names = append(names, name)
	}
	return names
}

// Domains are the domains of a link, by what becomes of their names.
type Domains struct {
	Own     []wire.Name // go to the link alone
	Public  []wire.Name // go to the link only after the default upstreams' NXDOMAIN
	Ignored []wire.Name
}

// classify sorts the domains that a link claims. Anyone can run a DHCP server, so
// only a VPN can take public names from the default upstreams, and even that
// cannot take a whole public suffix.
func classify(claimed []wire.Name, vpn bool) (d Domains) {
	for _, domain := range claimed {
		suffix := publicSuffix(domain)
		switch {
		case domain.IsRoot() || longestMatch(domain, reservedDomains) != nil:
			d.Ignored = append(d.Ignored, domain)
		case suffix == "" || longestMatch(domain, localDomains) != nil:
			d.Own = append(d.Own, domain)
		case suffix == domain.String():
			d.Ignored = append(d.Ignored, domain)
		case vpn:
			d.Own = append(d.Own, domain)
		default:
			d.Public = append(d.Public, domain)
		}
	}
	return d
}

// publicSuffix returns the suffix under which anyone can register domain, or "" if
// it is under none.
func publicSuffix(domain wire.Name) string {
	suffix, icann := publicsuffix.PublicSuffix(domain.String())
	// For an unlisted name the list gives the last label. A country's may be
	// unlisted, as "za" is, because names are registered only below "co.za".
	if !icann && !strings.Contains(suffix, ".") && len(suffix) != 2 {
		return ""
	}
	return suffix
}

// longestMatch returns the longest of domains that name is within, or nil.
func longestMatch(name wire.Name, domains []wire.Name) (longest wire.Name) {
	for _, domain := range domains {
		if len(domain) > len(longest) && name.Within(domain) {
			longest = domain
		}
	}
	return longest
}
