package relay

import (
	"errors"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/inspect"
	"github.com/dnsrelay/dnsrelay/wire"
)

// Ready reports whether the relay serves, and has not begun to stop.
func (r *Relay) Ready() bool { return r.serving.Err() == nil }

// Status returns the relay's present state.
func (r *Relay) Status() api.Status {
	status := r.statusInMemory()
	r.opts.file.describe(&status)
	return status
}

// statusInMemory leaves out whether the config file has changed, which takes reading it.
func (r *Relay) statusInMemory() api.Status {
	g, held := r.current(), r.cache.Stats()
	status := api.Status{
		Version: r.opts.Version, Started: r.started, Now: time.Now(), Listen: api.Texts(r.Addrs()), Blocking: r.blocking(),
		Cache:     api.Cache{Entries: held.Entries, Bytes: held.Bytes, MaxBytes: g.Config.CacheSize},
		Upstreams: inspect.Upstreams(g.Upstreams), Lists: inspect.Lists(g.Lists.Status()), Network: inspect.Network(g),
		DNSSEC: inspect.DNSSEC(g.Upstreams), LastReload: r.lastReload.Load(), LastGood: r.lastGood.Load(),
	}
	status.RulesError = r.rulesError()
	status.Lists, status.History = r.withHits(status.Lists), r.telemetry.History()
	if monitor := r.telemetry.Monitor; monitor != nil {
		status.Queries = monitor.Totals()
		if d := status.DNSSEC; d != nil {
			d.Secure, d.Insecure, d.Bogus = monitor.Verdicts()
		}
	}
	return status
}

// Explain says what the relay would now do with q from client, which may be empty.
func (r *Relay) Explain(q wire.Question, client string) (api.Explanation, error) {
	r.mu.RLock() // so that the resolver has the routes and clients of this generation
	defer r.mu.RUnlock()
	return inspect.ExplainWith(r.resolver, r.publisher.inputs(), r.generation.Lists, q, client)
}

// Flush removes name and all under it from the cache, and their zones' keys from the validator.
func (r *Relay) Flush(name wire.Name) api.Flush {
	if validator := r.current().Upstreams.Validator(); validator != nil {
		validator.Flush(name) // first, or an answer judged by the old keys could be cached again
	}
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
	b := api.Blocking{Rules: new(inspect.BlockingRules(r.publisher.inputs(), r.current().Lists.Status()))}
	if left := r.resolver.Paused(); left > 0 {
		b.Paused, b.Resumes = true, new(time.Now().Add(left))
	}
	return b
}

var errNotFollowing = errors.New("the relay does not follow the network: set follow-network")

// OpenPortal sends every name to the network's servers, for d at most.
func (r *Relay) OpenPortal(d time.Duration) (api.Network, error) {
	g := r.current()
	if g.Upstreams.Portal() == nil {
		return api.Network{}, errNotFollowing
	}
	err := g.Upstreams.Portal().Open(d)
	return *inspect.Network(g), err
}

// ClosePortal ends what OpenPortal began.
func (r *Relay) ClosePortal() (api.Network, error) {
	g := r.current()
	if g.Upstreams.Portal() == nil {
		return api.Network{}, errNotFollowing
	}
	g.Upstreams.Portal().Shut()
	return *inspect.Network(g), nil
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
