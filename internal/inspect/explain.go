package inspect

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/hosts"
	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/clients/access"
	"github.com/dnsrelay/dnsrelay/internal/clients/devices"
	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/lists"
	"github.com/dnsrelay/dnsrelay/internal/logging"
	"github.com/dnsrelay/dnsrelay/internal/policy"
	"github.com/dnsrelay/dnsrelay/resolver"
	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

// Explain says what a relay with these settings would do with q from client,
// which is empty or as [policy.Inputs.FindMember] takes it. It sends nothing and writes no file.
func Explain(cfg *config.Config, log *logging.Logger, q wire.Question, client string) (api.Explanation, error) {
	g, err := openReadOnly(cfg, log, offline)
	if err != nil {
		return api.Explanation{}, err
	}
	defer g.Close()
	in := g.Inputs(resolver.Options{})
	if in.Rules, err = SavedRules(cfg); err != nil {
		log.Warn("the saved rules are not considered", "error", err)
	}
	if in.TracksDevices() {
		settings := in.DeviceSettings()
		settings.Named = append(settings.Named, client) // an address may have a name in a table
		in.Devices = devices.Offline(settings, log.Logger)
	}
	if m, err := in.FindMember(client); err == nil && m.MAC == "" && len(m.Addrs) > 0 && slices.ContainsFunc(in.Rules.Clients(), isMAC) {
		log.Warn("the rules saved for a MAC are not considered, as only the running relay knows its addresses; ask that, or give --client the MAC or the device's name")
	}
	return ExplainWith(resolver.New(policy.Options(in)), in, g.Lists, q, client)
}

func isMAC(key string) bool {
	_, ok := config.ParseMAC(key)
	return ok
}

func offline(opts *transport.Options) {
	opts.IsSelf = nil
	opts.Dial = func(context.Context, string, netip.AddrPort) (net.Conn, error) { return nil, errors.ErrUnsupported }
}

// ExplainWith is like [Explain] for a resolver that has the options of in.
func ExplainWith(r *resolver.Resolver, in policy.Inputs, keeper *lists.Keeper, q wire.Question, asker string) (api.Explanation, error) {
	client, id, err := addressAndID(in, asker)
	if err != nil {
		return api.Explanation{}, err
	}
	if allow := access.New(in.Config.AllowFrom, nil).Allow; client.IsValid() && !allow(client) {
		// The access list of a running relay would log and count a refusal.
		in.Base.Allow = allow
		r = resolver.New(policy.Options(in))
	}
	found := r.ExplainFor(q, client, id)
	e := api.Explanation{
		Name: q.Name.String(), Type: dns.Type(q.Type).String(), ClientName: found.Client, Device: found.Device,
		Unfiltered: found.Unfiltered, Paused: found.Paused,
		Outcome: found.Outcome.String(), Rule: describeRule(found.Rule), Overridden: []api.Rule{}, NotConsidered: []string{},
	}
	if client.IsValid() {
		e.Client = client.String()
	}
	if found.Alias != nil {
		e.Alias = found.Alias.String()
	}
	for _, match := range found.Overridden {
		e.Overridden = append(e.Overridden, *describeRule(match))
	}
	e.Route = routeOf(in, found, q.Name)
	for _, target := range found.Chain {
		target.Client = found.Client
		e.Chain = append(e.Chain, describeTarget(in, target))
		if e.Outcome == resolver.Local.String() || target.Outcome == resolver.Relayed && found.Outcome == resolver.Cached {
			e.Outcome = target.Outcome.String()
		}
	}
	applies := func(set lists.SetID) bool {
		return set.Owner != lists.Client || slices.ContainsFunc(in.Config.Clients, func(client config.Client) bool {
			return client.Name == found.Client && policy.ClientSet(client) == set
		})
	}
	for _, source := range keeper.Status() {
		if source.Pending && slices.ContainsFunc(source.Sets, applies) {
			e.NotConsidered = append(e.NotConsidered, source.Name)
		}
	}
	e.Verdict = subject(&e) + " " + predicate(&e, found) + "."
	return e, nil
}

// addressAndID returns how a query from asker would arrive.
func addressAndID(in policy.Inputs, asker string) (addr netip.Addr, id string, err error) {
	if addr, ok := policy.ParseClientAddr(asker); ok || asker == "" {
		return addr, "", nil
	}
	m, err := in.FindMember(asker)
	if len(m.Addrs) > 0 {
		addr = m.Addrs[0]
	}
	return addr, m.Key, err
}

func describeTarget(in policy.Inputs, found resolver.Explanation) api.AliasLink {
	e := api.Explanation{Rule: describeRule(found.Rule)}
	if found.Outcome != resolver.Cached { // which says enough, and may be a part of another name's answer
		e.Route = routeOf(in, found, found.Name)
	}
	verdict := predicate(&e, found)
	if e.Route != nil {
		verdict = "is " + destination(e.Route, found)
	}
	name := found.Name.String()
	return api.AliasLink{Name: name, Outcome: found.Outcome.String(), Verdict: name + " " + verdict + ".", Rule: e.Rule, Route: e.Route}
}

// routeOf returns nil for a name that is not relayed.
func routeOf(in policy.Inputs, found resolver.Explanation, name wire.Name) *api.Route {
	if found.Outcome != resolver.Relayed && found.Outcome != resolver.Cached {
		return nil
	}
	route := describeRoute(in, found)
	if in.Config.FollowNetwork && found.Domain == nil && !found.ClientUpstream {
		addLink(route, in, found, name)
	}
	return route
}

func describeRule(m hosts.Match) *api.Rule {
	rule := &api.Rule{Action: "address", Source: m.Source(), Line: m.Line(), Text: m.Text(), Addresses: api.Texts(m.Addrs())}
	switch {
	case m.Line() == 0:
		return nil
	case m.Blocked():
		rule.Action = "block"
	case m.Allowed():
		rule.Action = "allow"
	case len(m.Records()) > 0 && len(m.Addrs()) == 0:
		rule.Action = "record"
	}
	return rule
}

func describeRoute(in policy.Inputs, found resolver.Explanation) *api.Route {
	cfg := in.Config
	if found.Domain != nil {
		taken := slices.IndexFunc(cfg.Routes, func(r config.Route) bool { return r.ID() == found.Route })
		route := &api.Route{Domain: found.Domain.String(), Upstreams: api.Texts(cfg.Routes[taken].Upstreams)}
		if route.Rule = describeRule(found.RouteRule); route.Rule != nil {
			route.Rule.Action = "route"
		}
		return route
	}
	shown := api.Texts[transport.Address]
	if found.Private {
		shown = func(addrs []transport.Address) []string { return api.Texts(in.OnlyPrivate(addrs)) }
	}
	route := &api.Route{Upstreams: shown(cfg.Upstreams), Fallback: shown(cfg.Fallback)}
	if found.ClientUpstream {
		own := slices.IndexFunc(cfg.Clients, func(c config.Client) bool { return c.Name == found.Client && len(c.Upstreams) > 0 })
		route = &api.Route{Upstreams: shown(cfg.Clients[own].Upstreams)}
	}
	if cfg.Proxy != nil {
		route.Proxy = cfg.Proxy.String()
	}
	return route
}

// addLink adds the part that the machine's network has in a name without a route.
func addLink(route *api.Route, in policy.Inputs, found resolver.Explanation, name wire.Name) {
	switch n := in.Network; {
	case found.Private:
		if link, allServers := n.PrivateLink(name); link != nil {
			*route = api.Route{Upstreams: []string{}, Link: link.Name, LinkServers: api.Texts(link.Local)}
			if allServers {
				route.LinkServers = api.Texts(link.Servers)
			}
		}
	case in.Upstreams.Portal().GoesToNetwork(name) && len(n.Links) > 0:
		link := n.AnyLink(name)
		*route = api.Route{Upstreams: []string{}, Link: link.Name, LinkServers: api.Texts(link.Servers)}
	case found.Searched:
		if link := n.SearchLink(name); link != nil {
			route.Link, route.LinkServers = link.Name, api.Texts(link.Servers)
		}
	}
}

func subject(e *api.Explanation) string {
	var names []string
	if e.Device != "" {
		names = append(names, fmt.Sprintf("device %q", e.Device))
	}
	if e.ClientName != "" {
		names = append(names, fmt.Sprintf("client %q", e.ClientName))
	}
	switch who := strings.Join(names, ", "); {
	case who != "" && e.Client != "":
		return fmt.Sprintf("For %s (%s), %s %s", e.Client, who, e.Name, e.Type)
	case who+e.Client != "":
		return fmt.Sprintf("For %s, %s %s", who+e.Client, e.Name, e.Type)
	}
	return e.Name + " " + e.Type
}

func predicate(e *api.Explanation, found resolver.Explanation) string {
	switch {
	case found.Outcome == resolver.Refused:
		return "is refused, as --allow-from does not cover this client"
	case found.Outcome == resolver.Invalid:
		return "is turned down: " + cmp.Or(found.Reason, "such queries are not served")
	case e.Alias != "":
		return fmt.Sprintf("is an alias of %s, which is blocked by %s", e.Alias, found.Source)
	case e.Route != nil:
		return whyNotBlocked(e) + "is " + destination(e.Route, found)
	case found.Outcome == resolver.Blocked && found.Reason != "":
		return "is blocked: " + found.Reason
	case found.Outcome == resolver.Blocked:
		return "is blocked by " + found.Source
	case found.Outcome == resolver.Failed && found.Reason != "":
		return "fails: " + found.Reason
	case found.Outcome == resolver.Local && len(e.Chain) > 0:
		return fmt.Sprintf("is an alias of %s, by %s", e.Chain[0].Name, found.Source)
	case found.Reason != "":
		return "is answered by the relay itself: it is " + found.Reason
	}
	return "is answered from " + found.Source
}

func whyNotBlocked(e *api.Explanation) string {
	switch {
	case e.Rule != nil:
		return "is allowed by " + e.Rule.Source + ", and "
	case e.Paused:
		return "is not blocked while blocking is paused, and "
	case e.Unfiltered:
		return "is not filtered, and "
	}
	return "is not blocked, and "
}

func destination(route *api.Route, found resolver.Explanation) string {
	switch {
	case found.Outcome == resolver.Cached:
		return "answered from the cache"
	case found.Domain != nil:
		return "sent to the route for " + found.Domain.String()
	case found.ClientUpstream:
		return "sent to the client's own upstreams"
	case route.Link != "" && found.Private:
		return "sent only to the name servers of " + route.Link + ", being a private name"
	case route.Link != "" && len(route.Upstreams) == 0:
		return "sent in the clear to the name servers of " + route.Link + ", as no default upstream can be reached"
	case route.Link != "":
		return "sent to the default upstreams, and to the name servers of " + route.Link + " if they say that it does not exist"
	case found.Private && len(route.Upstreams) == 0:
		return "a private name for which the network has no server, so it does not exist"
	case found.Private:
		return "sent only to the default upstreams at private addresses, being a private name"
	}
	return "sent to the default upstreams"
}
