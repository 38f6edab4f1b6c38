package relay

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/lists"
	"github.com/dnsrelay/dnsrelay/internal/logging"
	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

// Ready reports whether the relay serves, and has not begun to stop.
func (r *Relay) Ready() bool { return r.serving.Err() == nil }

// Status returns the relay's present state.
func (r *Relay) Status() api.Status {
	c, held := r.current(), r.cache.Stats()
	status := api.Status{
		Version: r.opts.Version, Started: r.started, Now: time.Now(), Listen: Texts(r.Addrs()), Blocking: r.blocking(),
		Cache:     api.Cache{Entries: held.Entries, Bytes: held.Bytes, MaxBytes: c.cfg.CacheSize},
		Upstreams: c.upstreams.status(), Lists: describeLists(c.lists.Status()), LastReload: r.lastReload.Load(),
	}
	if r.insight.monitor != nil {
		status.Queries = r.insight.monitor.Totals()
	}
	return status
}

// Explain says what the relay would now do with q from client, which may be the zero address.
func (r *Relay) Explain(q wire.Question, client netip.Addr) api.Explanation {
	r.mu.RLock() // so that the resolver has the routes and clients of this core
	defer r.mu.RUnlock()
	return r.core.explain(q, client)
}

// Flush removes name and all under it from the cache.
func (r *Relay) Flush(name wire.Name) api.Flush {
	result := api.Flush{Name: name.String(), Entries: r.resolver.Flush(name)}
	if result.Shared = r.flushShared(name); result.Shared != nil {
		r.resolver.Flush(name) // a miss may have fetched the answer back meanwhile
	}
	r.log.Info("flushed the cache", "name", result.Name, "entries", result.Entries)
	return result
}

// Pause turns blocking off for d from now.
func (r *Relay) Pause(d time.Duration) api.Blocking {
	r.resolver.Pause(d)
	r.log.Info("paused blocking", "duration", d.String())
	return r.blocking()
}

// Resume ends a pause.
func (r *Relay) Resume() api.Blocking {
	r.resolver.Pause(0)
	r.log.Info("resumed blocking")
	return r.blocking()
}

func (r *Relay) blocking() api.Blocking {
	left := r.resolver.Paused()
	if left == 0 {
		return api.Blocking{}
	}
	return api.Blocking{Paused: true, Resumes: new(time.Now().Add(left))}
}

// status describes each server once, in the order of the settings.
func (u *Upstreams) status() []api.Upstream {
	var all []api.Upstream
	places, namesakes := map[*link]int{}, map[string]int{}
	add := func(role string, addrs []transport.Address, proxy *transport.Proxy) {
		for _, addr := range addrs {
			l := u.servers[serverKey{addr, proxy}]
			i, known := places[l]
			if !known {
				i, places[l] = len(all), len(all)
				namesakes[l.String()]++
				all = append(all, describeUpstream(l.Upstream, namesakes[l.String()]))
			}
			if !slices.Contains(all[i].Roles, role) {
				all[i].Roles = append(all[i].Roles, role)
			}
		}
	}
	add("default", u.cfg.Upstreams, u.cfg.Proxy)
	add("fallback", u.cfg.Fallback, u.cfg.Proxy)
	for _, route := range u.cfg.Routes {
		add("route", route.Upstreams, nil)
	}
	return all
}

// describeUpstream numbers the nth of those that differ only in what is not shown.
func describeUpstream(server *transport.Upstream, nth int) api.Upstream {
	s := server.Status()
	described := api.Upstream{
		Name: server.String(), State: s.State.String(), RoundTrip: logging.Milliseconds(s.RoundTrip),
		Queries: s.Queries, Failures: s.Failures, Error: errorText(s.Err),
	}
	if nth > 1 {
		described.Name += fmt.Sprintf(" (%d)", nth)
	}
	return described
}

func describeLists(sources []lists.Status) []api.List {
	all := make([]api.List, len(sources))
	for i, s := range sources {
		all[i] = api.List{
			Name: s.Name, Kind: SettingOf(s.Kind), Remote: s.Remote,
			Rules: s.Report.Rules, Skipped: s.Report.Skipped, Error: errorText(s.Err),
		}
		if !s.Pending {
			all[i].Loaded = new(s.Loaded)
		}
	}
	return all
}

func errorText(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}
