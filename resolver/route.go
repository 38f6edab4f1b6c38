package resolver

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"sync/atomic"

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

// A route is an upstream, and the settings by which its replies are rewritten.
type route struct {
	name             string
	lists            *hosts.Trie
	upstream         transport.Transport
	ttls             ttlLimits
	rebindProtection bool
	forAllNames      bool // it is the default upstreams, or those of a client
	validating       bool // as in Options, whether or not this route is validated
	// configHash tags cached answers, so that they are served only under the upstream
	// and the settings that produced them. Saved and shared caches hold it, so a
	// later release must compute the same value from the same configuration.
	configHash uint64

	failedRefreshes atomic.Int32 // in a row, of names that are kept warm
}

func newRoute(opts *Options, upstream transport.Transport, id string, rebindProtection bool) *route {
	ttls := ttlLimits{min: seconds(opts.MinTTL), max: seconds(opts.MaxTTL)}
	settings := fmt.Appendf(nil, "%q %d %d %t", id, ttls.min, ttls.max, rebindProtection)
	if opts.Validating {
		settings = append(settings, " validating"...)
	}
	sum := sha256.Sum256(settings)
	return &route{
		upstream: upstream, ttls: ttls, rebindProtection: rebindProtection, validating: opts.Validating,
		configHash: binary.BigEndian.Uint64(sum[:]),
	}
}

func newDefaultRoute(opts *Options, upstream transport.Transport, id string) *route {
	rt := newRoute(opts, upstream, id, opts.RebindProtection)
	rt.forAllNames = true
	return rt
}

func (r *route) isDefault() bool { return r != nil && r.forAllNames }

func (r *route) cacheKey(q wire.Question) cache.Key {
	return cache.Key{Question: q, Origin: r.configHash}
}

type routes struct {
	byDomain  map[string]*route
	withLists []*route
	public    *route // to the default upstreams
	private   *route // nil if private names do not exist
	searched  *route // as public, but its answers end with the network
	// uses holds the domains that the options make private or searched.
	uses map[string]specialUse
	// onNetwork is set if the upstreams ask the machine's network.
	onNetwork bool
}

func newRoutes(opts *Options) routes {
	rs := routes{byDomain: map[string]*route{}, public: newDefaultRoute(opts, opts.Upstream, opts.UpstreamID)}
	if opts.PrivateUpstream != nil {
		rs.private = newRoute(opts, opts.PrivateUpstream, opts.UpstreamID+opts.Network.ID, false)
	}
	rs.searched = newDefaultRoute(opts, opts.Upstream, opts.UpstreamID+opts.Network.ID)
	rs.uses, rs.onNetwork = map[string]specialUse{}, opts.Network.ID != ""
	for _, domain := range opts.Network.SearchDomains {
		rs.uses[string(domain)] = searched
	}
	for _, domain := range opts.PrivateDomains {
		rs.uses[string(domain)] = private
	}
	for _, r := range opts.Routes {
		rt := newRoute(opts, r.Upstream, r.UpstreamID, false)
		if rt.name, rt.lists = r.Name, r.Lists; r.Lists != nil {
			rs.withLists = append(rs.withLists, rt)
		}
		for _, domain := range r.Domains {
			if rs.byDomain[string(domain)] == nil {
				rs.byDomain[string(domain)] = rt
			}
		}
	}
	return rs
}

// choose returns the route for q, or nil and the special use by which q is answered locally.
func (rs *routes) choose(q wire.Question) (*route, specialUse) {
	if rt, _ := rs.match(q.Name); rt != nil {
		return rt, ordinary
	}
	use := specialUseOf(q)
	if rs.onNetwork && q.Type == wire.TypeDS && !q.Name.IsRoot() && specialUseOfName(q.Name.Parent()) == private {
		use = private // a validator needs the public proof only at the top of a private zone
	}
	if use == ordinary && len(rs.uses) > 0 {
		use = rs.useByOptions(q.Name)
	}
	switch use {
	case ordinary:
		return rs.public, use
	case searched:
		return rs.searched, use
	case private:
		return rs.private, use
	default:
		return nil, use
	}
}

// useByOptions lets a private domain win over a longer search domain, or a
// network could have a VPN's names sent to the default upstreams.
func (rs *routes) useByOptions(name wire.Name) (use specialUse) {
	for ; !name.IsRoot() && use != private; name = name.Parent() {
		use = cmp.Or(rs.uses[string(name)], use)
	}
	return use
}

// match returns the route with the longest suffix of name, or nil, and that suffix.
func (rs *routes) match(name wire.Name) (rt *route, domain wire.Name) {
	for suffix := name; len(rs.byDomain) > 0; suffix = suffix.Parent() {
		if rt = rs.byDomain[string(suffix)]; rt != nil {
			domain = suffix
		}
		if rt != nil || suffix.IsRoot() {
			break
		}
	}
	for _, r := range rs.withLists {
		if suffix, _ := r.lists.Listed(name); len(suffix) > len(domain) {
			rt, domain = r, suffix
		}
	}
	return rt, domain
}
