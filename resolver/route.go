package resolver

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"

	"github.com/dnsrelay/dnsrelay/cache"
	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

// A Route sends some domains, and all names under them, to an upstream of their
// own and never to any other. It overrides the special use of a name.
type Route struct {
	Domains  []wire.Name
	Upstream transport.Transport
	// UpstreamID is as in [Options].
	UpstreamID string
}

// A route is an upstream, and the terms on which its replies are admitted.
type route struct {
	upstream   transport.Transport
	ttls       ttlLimits
	publicOnly bool
	origin     uint64 // equal wherever all of the above is, in any process
}

func newRoute(upstream transport.Transport, id string, ttls ttlLimits, publicOnly bool) *route {
	sum := sha256.Sum256(fmt.Appendf(nil, "%q %d %d %t", id, ttls.min, ttls.max, publicOnly))
	return &route{upstream: upstream, ttls: ttls, publicOnly: publicOnly, origin: binary.BigEndian.Uint64(sum[:])}
}

func (r *route) key(q wire.Question) cache.Key { return cache.Key{Question: q, Origin: r.origin} }

type routes struct {
	byDomain map[string]*route
	standard *route
	private  *route // nil if private names do not exist
}

func newRoutes(opts Options) routes {
	ttls := ttlLimits{min: seconds(opts.MinTTL), max: seconds(opts.MaxTTL)}
	rs := routes{byDomain: map[string]*route{}, standard: newRoute(opts.Upstream, opts.UpstreamID, ttls, opts.RebindProtection)}
	if opts.PrivateUpstream != nil {
		rs.private = newRoute(opts.PrivateUpstream, opts.UpstreamID, ttls, false)
	}
	for _, r := range opts.Routes {
		to := newRoute(r.Upstream, r.UpstreamID, ttls, false)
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
	for name := q.Name; len(rs.byDomain) > 0; name = name.Parent() {
		if to := rs.byDomain[string(name)]; to != nil {
			return to, ordinary
		}
		if name.IsRoot() {
			break
		}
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
