package resolver

import (
	"cmp"
	"context"
	"net/netip"
	"slices"
	"time"

	"github.com/dnsrelay/dnsrelay/hosts"
	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

// A Client is a set of addresses with a filter of its own. Clients with the same
// upstream share the cache, as filters are applied to each reply and not to what is stored.
type Client struct {
	_ struct{} // keeps literals keyed, so that fields can be added

	Name  string
	Match []netip.Prefix
	// IDs also pick it, before any address does. See [Request.ClientID].
	IDs []string
	// Device is set if it is one machine.
	Device Device

	// Lists adds its rules to those of [Options.Hosts].
	Lists *hosts.Trie
	// Rules beat [Options.Rules].
	Rules Rules
	// Rewrites is a table for the addresses of names that nothing else blocks or
	// answers, as for safe search.
	Rewrites *hosts.Trie
	// Unfiltered turns all of those off, and all blocking. The tables' records still apply.
	// So does Paused, which says that it is for a while.
	Unfiltered, Paused bool

	// Upstream, if set, takes the place of [Options.Upstream]. UpstreamID is as there.
	Upstream   transport.Transport
	UpstreamID string
}

// A Device is a machine that asks.
type Device struct {
	_ struct{} // keeps literals keyed, so that fields can be added

	// ID stays the same when Name or Addrs change.
	ID, Name string
	Addrs    []netip.Addr
}

// A client is a Client, ready for use.
type client struct {
	Client
	route *route   // nil without an upstream of its own
	names []string // for $client
}

// nobody is the client of an address that has none.
var nobody = new(client)

// clients finds the longest matching prefix, with one map look-up for each length in use.
type clients struct {
	byID     map[string]*client
	byPrefix map[netip.Prefix]*client
	lengths  []int // longest first
}

func newClients(opts *Options) clients {
	cs := clients{byID: map[string]*client{}, byPrefix: map[netip.Prefix]*client{}}
	for _, given := range opts.Clients {
		c := &client{Client: given, names: append([]string{given.Name, given.Device.Name}, given.IDs...)}
		if c.Upstream != nil {
			c.route = newDefaultRoute(opts, c.Upstream, c.UpstreamID)
		}
		for _, id := range c.IDs {
			cs.byID[id] = cmp.Or(cs.byID[id], c)
		}
		for _, prefix := range c.Match {
			if prefix = prefix.Masked(); prefix.IsValid() && cs.byPrefix[prefix] == nil {
				cs.byPrefix[prefix] = c
				cs.lengths = append(cs.lengths, prefix.Bits())
			}
		}
	}
	slices.SortFunc(cs.lengths, func(a, b int) int { return cmp.Compare(b, a) })
	cs.lengths = slices.Compact(cs.lengths)
	return cs
}

// find ignores an ID that it does not know, or making one up would escape the address's rules.
func (cs *clients) find(addr netip.Addr, id string) *client {
	if id != "" && cs.byID[id] != nil {
		return cs.byID[id]
	}
	for _, length := range cs.lengths {
		if length > addr.BitLen() {
			continue
		}
		if c := cs.byPrefix[netip.PrefixFrom(addr, length).Masked()]; c != nil {
			return c
		}
	}
	return nobody
}

// chooseRoute is [routes.choose] for c's client.
func (c *call) chooseRoute(q wire.Question) (*route, specialUse) {
	rt, use := c.opts.routes.choose(q)
	if own := c.filter.client.route; own != nil && rt.isDefault() {
		return own, use
	}
	return rt, use
}

// The limits of waiting for [Options.Identify].
const (
	maxIdentifying  = 1024 // queries
	identifyTimeout = 2 * time.Second
)

// identify reports whether c must wait to learn which device it is from.
func (c *call) identify() (wait bool) {
	if c.opts.Identify == nil || c.filter.client.Device.ID != "" || !c.mayAsk || c.own {
		return false
	}
	if c.identified = c.opts.Identify(c.client); c.identified == nil {
		return false
	}
	if c.resolver.identifying.Add(1) > maxIdentifying {
		c.resolver.identifying.Add(-1)
		c.identified = nil
	}
	return c.identified != nil
}

// awaitIdentity then starts c afresh, under the options that know its device.
func (c *call) awaitIdentity(ctx context.Context) {
	select {
	case <-c.identified:
	case <-time.After(identifyTimeout):
	case <-ctx.Done():
	}
	c.resolver.identifying.Add(-1)
	c.identified = nil
	c.useCurrentOptions()
}
