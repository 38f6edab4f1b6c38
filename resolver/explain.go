package resolver

import (
	"bytes"
	"net/netip"
	"slices"

	"github.com/dnsrelay/dnsrelay/hosts"
	"github.com/dnsrelay/dnsrelay/wire"
)

// An Explanation says what a query would get, and why.
type Explanation struct {
	_ struct{} // keeps literals keyed, so that fields can be added

	// Outcome is Relayed for a query that would wait for an upstream.
	Outcome Outcome
	// Source and Reason are as in an [Event].
	Source, Reason string

	// Client is the name of the [Client] that the address belongs to, if any,
	// and Device that of its [Device].
	Client, Device string
	// Unfiltered is set if nothing is blocked for it.
	Unfiltered bool
	// Paused is set while blocking is paused, for it or for everyone.
	Paused bool

	// Rule is the rule that answers, blocks or allows. It is the zero Match if none does.
	Rule hosts.Match
	// Overridden are the other rules that cover the name, strongest first.
	Overridden []hosts.Match
	// Alias is set if the rules are those of a blocked name to which an alias leads.
	Alias wire.Name

	// Chain has an entry for each alias's target, as far as the tables and the cache
	// know them. Only those entries have a Name, and they have no Chain.
	Chain []Explanation
	Name  wire.Name

	// Domain is the suffix by which a [Route] takes the name, and Route its
	// name. Domain is nil for the default upstreams, and where none is needed.
	Domain wire.Name
	Route  string
	// RouteRule is the line of the route's lists that gave Domain, if one did.
	RouteRule hosts.Match
	// Private is set if the name goes to [Options.PrivateUpstream].
	Private bool
	// Searched is set if it goes to the default upstreams under one of [Network.SearchDomains].
	Searched bool
	// ClientUpstream is set if it goes to the upstream of the client's own.
	ClientUpstream bool
}

// Explain decides a query from client as Resolve would, up to the cache look-up.
// It sends nothing. With the zero address, it explains for a client that may
// ask and has no filter of its own.
func (r *Resolver) Explain(q wire.Question, client netip.Addr) Explanation {
	return r.ExplainFor(q, client, "")
}

// ExplainFor is [Resolver.Explain] for a query with a [Request.ClientID].
func (r *Resolver) ExplainFor(q wire.Question, client netip.Addr, clientID string) Explanation {
	// Own keeps the zero address from Allow, which would report it as a stranger.
	c := r.newCall(Request{Message: q.AppendQuery(nil), Client: client, ClientID: clientID, Own: !client.IsValid()})
	defer c.release()
	c.own = false
	c.useCurrentOptions()
	who := c.filter.client
	e := Explanation{Client: who.Name, Device: who.Device.Name, Unfiltered: who.Unfiltered, Paused: who.Paused || r.Paused() > 0}

	res := e.describeQuestion(c)
	for {
		target, n, block := c.nextAlias(res.answer)
		for alias := range res.answer.Aliases() {
			if n--; n > 0 || n == 0 && target == nil { // the same answer goes on from here
				e.Chain = append(e.Chain, Explanation{Name: slices.Clone(alias), Outcome: res.outcome, Source: res.source})
			}
		}
		link := Explanation{Name: slices.Clone(target)}
		end, finished := c.followAlias(res)
		switch {
		case block.Blocked():
			link.Outcome, link.Source, link.Rule = Blocked, end.source, block
			e.Alias = link.Name
			e.Chain = append(e.Chain, link)
			e.describeRules(&c.filter, block, link.Name, wire.TypeCNAME)
		case !finished:
			res = link.describeQuestion(c)
			e.Chain = append(e.Chain, link)
			continue
		}
		if end.outcome == Blocked || end.outcome == Failed {
			e.Outcome, e.Source, e.Reason = end.outcome, end.source, end.reason
		}
		return e
	}
}

// describeQuestion is [call.decide] without any effect.
func (e *Explanation) describeQuestion(c *call) result {
	q := c.question
	res, rt := c.answerLocally()
	if c.route = rt; rt != nil {
		e.describeRoute(&c.opts.routes, rt, q.Name)
		res.outcome, e.ClientUpstream = Relayed, rt == c.filter.client.route
		if hit, ok := c.opts.Cache.Get(rt.cacheKey(q)); ok && !hit.Expired() {
			res = cachedResult(hit)
		} else if ok {
			res.answer = hit.Answer // its aliases are the best guess
		}
	}
	e.Outcome, e.Source, e.Reason = res.outcome, res.source, res.reason
	if res.outcome == Refused || res.outcome == Invalid {
		return res
	}
	rule, answers := c.matchHosts()
	switch {
	case res.source == sourceBuiltIn || hasRecords(rule) && !answers:
		rule = hosts.Match{}
	case res.outcome == Local && !answers:
		_, rule = c.opts.reverse(q.Name)
	}
	e.describeRules(&c.filter, rule, q.Name, q.Type)
	return res
}

func (e *Explanation) describeRoute(rs *routes, rt *route, name wire.Name) {
	_, domain := rs.match(name)
	e.Domain = slices.Clone(domain) // name is the call's, which the next query reuses
	e.Route, e.Private, e.Searched = rt.name, rt == rs.private, rt == rs.searched
	if suffix, rule := rt.lists.Listed(name); suffix != nil && bytes.Equal(suffix, e.Domain) {
		e.RouteRule = rule
	}
}

func (e *Explanation) describeRules(f *filter, rule hosts.Match, name wire.Name, t wire.Type) {
	personal, others := f.matches(name, t)
	slices.SortStableFunc(others, func(a, b hosts.Match) int {
		switch {
		case a.Outranks(b):
			return -1
		case b.Outranks(a):
			return 1
		}
		return 0
	})
	e.Rule = rule
	e.Overridden = slices.DeleteFunc(append(personal, others...), func(m hosts.Match) bool {
		return m.Source() == rule.Source() && m.Line() == rule.Line() && m.Text() == rule.Text()
	})
}
