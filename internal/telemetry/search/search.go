// Package search decides which queries a search finds, in memory and in the history alike.
package search

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"golang.org/x/net/idna"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/resolver"
)

// A Client says whose queries to find. A query needs to match one of the fields
// that are set, exactly. The zero value is everyone.
type Client struct {
	Address string
	// Keys are those of a device. A query from no known device has its address as its key.
	Keys               []string
	Device, ClientName string
}

// IsEveryone reports whether c is the zero value.
func (c Client) IsEveryone() bool {
	return c.Address == "" && len(c.Keys) == 0 && c.Device == "" && c.ClientName == ""
}

func (c Client) asked(q *api.Query) bool {
	is := func(want, got string) bool { return want != "" && want == got }
	return c.IsEveryone() || is(c.Address, q.Client) || is(c.Device, q.Device) || is(c.ClientName, q.ClientName) ||
		slices.Contains(c.Keys, q.DeviceKey) || q.DeviceKey == "" && slices.Contains(c.Keys, q.Client)
}

// A Filter is a search, ready for use.
type Filter struct {
	Limit        int
	Since, Until time.Time
	Before       int64
	Client       Client

	outcome string
	words   []string
}

// New returns the filter for s, whose client the caller has looked up.
func New(s api.Search, client Client) (Filter, error) {
	f := Filter{
		Limit: s.Limit, Since: s.Since, Until: s.Until, Before: s.Before, Client: client,
		outcome: strings.ToLower(s.Outcome), words: strings.Fields(strings.ToLower(s.Words)),
	}
	var outcomes []string
	for outcome := range resolver.Stale + 1 {
		outcomes = append(outcomes, outcome.String())
	}
	if f.outcome != "" && !slices.Contains(outcomes, f.outcome) {
		return Filter{}, fmt.Errorf("outcome: %.40q is not one of %s", s.Outcome, strings.Join(outcomes, ", "))
	}
	return f, nil
}

// Matches reports whether the search finds q.
func (f Filter) Matches(q *api.Query) bool {
	parts, ok := f.NameParts(q)
	return ok && f.Covers(q.Time) && !slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(q.Name, part) })
}

// Covers reports whether t is within the times of the search.
func (f Filter) Covers(t time.Time) bool {
	return !t.Before(f.Since) && (f.Until.IsZero() || t.Before(f.Until))
}

// NameParts judges all of q but its name and time. If ok, the search finds
// such a query when its name contains each of parts.
func (f Filter) NameParts(q *api.Query) (parts []string, ok bool) {
	if !f.Client.asked(q) || f.outcome != "" && f.outcome != q.Outcome {
		return nil, false
	}
	for _, word := range f.words {
		if !inOtherFields(q, word) {
			parts = append(parts, asName(word))
		}
	}
	return parts, true
}

func inOtherFields(q *api.Query, word string) bool {
	for _, field := range [...]string{q.Client, q.Device, q.ClientName, q.Outcome, q.Type, q.Source} {
		if strings.Contains(strings.ToLower(field), word) {
			return true
		}
	}
	return q.DNSSEC == word // not a part, or "secure" would find the insecure ones
}

// asName spells a word as names are: in Punycode, without the last dot.
func asName(word string) string {
	if ascii, err := idna.Punycode.ToASCII(word); err == nil {
		word = ascii
	}
	if name, ok := strings.CutSuffix(word, "."); ok && strings.ContainsFunc(name, unicode.IsLetter) {
		return name
	}
	return word // where "10.0.1." is the start of an address
}

// A Found is a query and its number, which is higher for a later one.
type Found struct {
	Number int64
	api.Query
}

// Page returns the last Limit of found, which has the oldest first. If there are
// more than that, it says where the next page begins.
func (f Filter) Page(found []Found) api.Queries {
	page, older := api.Queries{Queries: []api.Query{}}, max(len(found)-max(f.Limit, 0), 0)
	for _, q := range found[older:] {
		page.Queries = append(page.Queries, q.Query)
	}
	if older > 0 && older < len(found) {
		page.Next = strconv.FormatInt(found[older].Number, 10)
	}
	return page
}
