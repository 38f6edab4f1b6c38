package relay

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/dnsrelay/dnsrelay/hosts"
	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/policy"
	"github.com/dnsrelay/dnsrelay/internal/telemetry/search"
	"github.com/dnsrelay/dnsrelay/resolver"
)

// Queries returns a page of the past queries that s finds.
func (r *Relay) Queries(ctx context.Context, s api.Search) (api.Queries, error) {
	filter, err := search.New(s, r.searchClient(s.Client))
	if err != nil {
		return api.Queries{}, err
	}
	return r.telemetry.Queries(ctx, filter), nil
}

// Follow calls each with the recent queries that s finds, and then with new ones.
func (r *Relay) Follow(ctx context.Context, s api.Search, each func([]api.Query) error) error {
	filter, err := search.New(s, r.searchClient(s.Client))
	if err != nil {
		return err
	}
	return r.telemetry.Monitor.Follow(ctx, filter, each)
}

// Activity sums up the queries of a client, or of everyone. Devices go by their present names.
func (r *Relay) Activity(ctx context.Context, span time.Duration, client string) (api.Activity, error) {
	activity, err := r.telemetry.Activity(ctx, span, r.searchClient(client))
	for _, m := range r.publisher.inputs().Members() {
		for i, top := range activity.TopClients {
			if slices.Contains(m.Keys(), cmp.Or(top.DeviceKey, top.Name)) {
				activity.TopClients[i].Device, activity.TopClients[i].DeviceKey = m.Name, m.Key
			}
		}
	}
	return activity, err
}

// ClearHistory deletes the stored queries.
func (r *Relay) ClearHistory() (api.History, error) {
	if err := r.telemetry.ClearHistory(); err != nil {
		return api.History{}, err
	}
	r.log.Info("cleared the history")
	return *r.telemetry.History(), nil
}

// searchClient goes by a device's keys, so that one that was renamed keeps its past.
func (r *Relay) searchClient(text string) search.Client {
	if text == "" {
		return search.Client{}
	}
	if addr, ok := policy.ParseClientAddr(text); ok {
		return search.Client{Address: addr.Unmap().WithZone("").String()}
	}
	switch m, err := r.publisher.inputs().FindMember(text); {
	case err != nil: // it may have left, and be known only to its past queries
		return search.Client{Keys: []string{strings.ToLower(text)}, Device: text, ClientName: text}
	case m.IsEntry():
		return search.Client{ClientName: m.ClientName}
	default:
		return search.Client{Keys: m.Keys()}
	}
}

// isUniqueHit reports whether no other source of rules blocks the query of e.
func (r *Relay) isUniqueHit(e *resolver.Event) bool {
	why := r.resolver.ExplainFor(e.Question, e.Client, e.DeviceID)
	return !slices.ContainsFunc(append(why.Overridden, why.Rule), func(m hosts.Match) bool { return m.Blocked() && m.Source() != e.Source })
}

// withHits fills in the hits of lists.
func (r *Relay) withHits(lists []api.List) []api.List {
	hits := r.telemetry.Hits()
	for i, list := range lists {
		if list.Kind == "blocklist" || list.Kind == "hosts" {
			lists[i].Hits, lists[i].UniqueHits = hits[list.Name].All, hits[list.Name].Unique
		}
	}
	return lists
}
