package hosts

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"

	"github.com/dnsrelay/dnsrelay/hosts/internal/rule"
)

// A Client is who asks, for the rules with $client. A nil Client is one that no rule names.
type Client struct {
	_ struct{} // keeps literals keyed, so that fields can be added

	Addr netip.Addr
	// Others are its further addresses.
	Others []netip.Addr
	// Names are all that it goes by.
	Names []string
}

func (c *Client) is(term rule.ClientTerm) bool {
	if c == nil {
		return false
	}
	if term.Name != "" {
		return slices.Contains(c.Names, term.Name)
	}
	return term.Subnet.Contains(c.Addr) || slices.ContainsFunc(c.Others, term.Subnet.Contains)
}

// isAmong reports whether no term with ~ names c, and one without does if there is any.
func (c *Client) isAmong(terms []rule.ClientTerm) bool {
	needed, found := false, false
	for _, term := range terms {
		is := c.is(term)
		if term.Not && is {
			return false
		}
		needed, found = needed || !term.Not, found || is
	}
	return found || !needed
}

// sortedTerms returns a copy in the one order by which $badfilter compares them.
func sortedTerms(terms []rule.ClientTerm) []rule.ClientTerm {
	if len(terms) == 0 {
		return nil
	}
	return slices.SortedFunc(slices.Values(terms), func(a, b rule.ClientTerm) int {
		return cmp.Or(strings.Compare(a.Name, b.Name), a.Subnet.Compare(b.Subnet))
	})
}

// HasClientRules reports whether any rule has $client.
func (t *Trie) HasClientRules() bool {
	return slices.ContainsFunc(t.allViews(), func(v view) bool {
		return slices.ContainsFunc(v.conditions, func(c condition) bool { return len(c.clients) > 0 })
	})
}
