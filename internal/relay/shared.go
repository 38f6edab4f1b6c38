package relay

import (
	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/state/rediscache"
	"github.com/dnsrelay/dnsrelay/wire"
)

// redisNetwork follows the tables and roots through reloads.
func (r *Relay) redisNetwork() rediscache.Network {
	direct := r.current().Upstreams.Direct()
	return rediscache.Network{Hosts: direct.Hosts, Roots: direct.Roots}
}

// flushShared returns nil without --redis.
func (r *Relay) flushShared(name wire.Name) *api.SharedFlush {
	if r.redis == nil {
		return nil
	}
	entries, err := r.redis.Flush(name)
	if err != nil {
		r.log.Warn("cannot flush the shared cache", "name", name.String(), "error", err)
		return &api.SharedFlush{Entries: entries, Error: err.Error()}
	}
	return &api.SharedFlush{Entries: entries}
}
