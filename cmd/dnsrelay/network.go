package main

import (
	"cmp"
	"strings"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
)

// describeState says what the state of the network means.
func describeState(n api.Network) string {
	switch n.State {
	case api.Offline:
		return "offline: no default upstream can be reached"
	case api.Portal:
		return "portal: the network wants you to sign in"
	}
	return n.State
}

// networkSummary returns rows of a label and a value.
func networkSummary(n api.Network) (rows [][]string) {
	add := func(label, value string) {
		if value != "" {
			rows = append(rows, []string{label, value})
		}
	}
	add("network:", describeState(n))
	add("sign-in page:", n.SignInPage)
	if n.OpenUntil != nil {
		add("portal:", "open: every name leaves in the clear until "+timeOfDay(*n.OpenUntil))
	}
	add("NAT64 prefix:", n.NAT64Prefix)
	if len(n.Links) == 0 {
		add("links:", "none offers a name server")
	}
	for _, problem := range n.Problems {
		add("problem:", problem)
	}
	return rows
}

func linkRows(links []api.Link) [][]string {
	rows := [][]string{{"LINK", "SERVERS", "DOMAINS"}}
	for _, l := range links {
		name := l.Name
		if l.VPN {
			name += " (VPN)"
		}
		var domains []string
		add := func(prefix string, names []string) {
			if len(names) > 0 {
				domains = append(domains, prefix+strings.Join(names, ", "))
			}
		}
		add("", l.Domains)
		add("after NXDOMAIN: ", l.PublicDomains)
		add("ignored: ", l.IgnoredDomains)
		rows = append(rows, []string{name, strings.Join(l.Servers, ", "), cmp.Or(strings.Join(domains, "; "), "-")})
	}
	return rows
}
