package resolver

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"

	"github.com/dnsrelay/dnsrelay/cache"
	"github.com/dnsrelay/dnsrelay/hosts"
	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

// A Route sends some domains, and all names under them, to an upstream of their
// own and never to any other. It overrides the special use of a name.
type Route struct {
	_ struct{} // keeps literals keyed, so that fields can be added

	// Name stands for the route in an [Explanation].
	Name    string
	Domains []wire.Name
	// Lists holds further domains, from [hosts.Builder.AddNames].
	Lists    *hosts.Trie
	Upstream transport.Transport
	// UpstreamID is as in [Options].
	UpstreamID string
}

// A route is an upstream, and the terms on which its replies are admitted.
type route struct {
	name       string
	lists      *hosts.Trie
	upstream   transport.Transport
	ttls       ttlLimits
	publicOnly bool
	origin     uint64 // equal wherever upstream and terms are, in any process
}

func newRoute(upstream transport.Transport, id string, ttls ttlLimits, publicOnly bool) *route {
	sum := sha256.Sum256(fmt.Appendf(nil, "%q %d %d %t", id, ttls.min, ttls.max, publicOnly))
	return &route{upstream: upstream, ttls: ttls, publicOnly: publicOnly, origin: binary.BigEndian.Uint64(sum[:])}
}

func (r *route) key(q wire.Question) cache.Key { return cache.Key{Question: q, Origin: r.origin} }

type routes struct {
	byDomain  map[string]*route
	withLists []*route
	standard  *route
	private   *route // nil if private names do not exist
}

func newRoutes(opts Options) routes {
	ttls := ttlLimits{min: seconds(opts.MinTTL), max: seconds(opts.MaxTTL)}
	rs := routes{byDomain: map[string]*route{}, standard: newRoute(opts.Upstream, opts.UpstreamID, ttls, opts.RebindProtection)}
	if opts.PrivateUpstream != nil {
		rs.private = newRoute(opts.PrivateUpstream, opts.UpstreamID, ttls, false)
	}
	for _, r := range opts.Routes {
		to := newRoute(r.Upstream, r.UpstreamID, ttls, false)
		if to.name, to.lists = r.Name, r.Lists; r.Lists != nil {
			rs.withLists = append(rs.withLists, to)
		}
		for _, domain := range r.Domains {
			if rs.byDomain[string(domain)] == nil {
				rs.byDomain[string(domain)] = to
			}
		}
	}
	return rs
}

// choose returns where q goes, or nil and the special use that keeps it here.
func (rs *routes) choose(q wire.Question) (*route, specialUse) {
	if to, _ := rs.match(q.Name); to != nil {
		return to, ordinary
	}
	switch use := specialUseOf(q); use {
	case ordinary:
		return rs.standard, use
	case private:
		return rs.private, use
	default:
		return nil, use
	}
}

// match returns the route with the longest suffix of name, or nil, and that suffix.
func (rs *routes) match(name wire.Name) (to *route, domain wire.Name) {
	for suffix := name; len(rs.byDomain) > 0; suffix = suffix.Parent() {
		if to = rs.byDomain[string(suffix)]; to != nil {
			domain = suffix
		}
		if to != nil || suffix.IsRoot() {
			break
		}
	}
	for _, r := range rs.withLists {
		if suffix, _ := r.lists.Listed(name); len(suffix) > len(domain) {
			to, domain = r, suffix
		}
	}
	return to, domain
}
