package resolver

import (
	"bytes"
	"slices"

	"github.com/dnsrelay/dnsrelay/hosts"
	"github.com/dnsrelay/dnsrelay/wire"
)

// maxFollowed is how many further questions the aliases of one query may lead to.
const maxFollowed = 16

var errFollowLoop = wire.ExtendedError{Text: errAliasLoop.Error()}

// An aliasChain is the answers that a call has had so far. They are joined anew for
// each reply, so each is cached by itself, and a change to one reaches all its aliases.
type aliasChain struct {
	followed  int // the rest is valid only if this is not 0
	records   wire.Chain
	targets   []byte // the names followed, each behind its size
	summary   result // without its answer: the link that gives the reply its outcome
	untrusted bool   // a link came from a route with rebind protection
}

// followAliases takes the result for c.question, and asks again for as long as an alias
// leads to a name that is answered elsewhere. If that has to wait, c is not done.
func (c *call) followAliases(res result, done bool) (result, bool) {
	for done {
		var finished bool
		if res, finished = c.followAlias(res); finished {
			return res, true
		}
		res, done = c.decide()
	}
	return result{}, false
}

// followAlias returns the reply's result, or else points c.question at an alias's target.
func (c *call) followAlias(res result) (_ result, finished bool) {
	target, n, block := c.nextAlias(res.answer)
	switch {
	case block.Blocked():
		return c.blocked(block, !c.isAllowed(hosts.EveryType), reasonAlias), true
	case target == nil:
		return c.endChain(res, n), true
	}
	chain, asked := &c.aliases, c.query.Question().Name
	if chain.followed == 0 {
		chain.records.Start(asked)
		chain.targets, chain.summary, chain.untrusted = chain.targets[:0], result{}, false
	}
	if chain.followed == maxFollowed || bytes.Equal(target, asked) || chain.hasFollowed(target) {
		return c.fail(wire.ServFail, Failed, errFollowLoop), true
	}
	chain.records.Follow(res.answer, res.age, n)
	chain.note(res)
	chain.followed++
	chain.untrusted = chain.untrusted || c.route != nil && c.route.rebindProtection
	chain.targets = append(append(chain.targets, byte(len(target))), target...)
	c.question.Name, c.hasStale = chain.targets[len(chain.targets)-len(target):], false
	return result{}, false
}

// nextAlias returns the first target in answer that is blocked, or is to be asked about
// again, and how many aliases it has seen up to there. Checking each against the filter
// defeats CNAME cloaking, where a tracker hides behind a name of the site that uses it.
func (c *call) nextAlias(answer wire.Answer) (target wire.Name, n int, block hosts.Match) {
	follows := c.question.Type != wire.TypeCNAME && c.question.Type != wire.TypeANY
	var last wire.Name
	for last = range answer.Aliases() {
		n++
		// As in AdGuard, $dnstype sees the type of the record, not that of the question.
		rule := c.ruleFor(last, wire.TypeCNAME)
		if rule.Blocked() && !c.isAllowed(c.question.Type) {
			return last, n, rule
		}
		if follows && (c.route == nil || c.isInTable(last, rule) || c.isRoutedElsewhere(last)) {
			return last, n, hosts.Match{}
		}
	}
	if n > 0 && follows && c.isDeadEnd(answer, last) {
		return last, n, hosts.Match{}
	}
	return nil, n, hosts.Match{}
}

// isAllowed reports whether an allow rule covers the name asked, and so its aliases too.
func (c *call) isAllowed(t wire.Type) bool {
	return c.filter.blockOrAllow(c.query.Question().Name, t).Allowed()
}

// isInTable reports whether a table answers for an alias's target, whose rule for CNAME is known.
func (c *call) isInTable(name wire.Name, rule hosts.Match) bool {
	if rule == (hosts.Match{}) && isAddressType(c.question.Type) {
		return false // that look-up would have found an address too
	}
	return c.tableAnswers(c.opts.Hosts.Local(name, c.question.Type), name)
}

// isRoutedElsewhere reports whether a [Route] other than the one asked claims name. A
// routed server is believed on all other names, as it may see them in its own way.
func (c *call) isRoutedElsewhere(name wire.Name) bool {
	rt, _ := c.opts.routes.match(name)
	return rt != nil && rt != c.route
}

// isDeadEnd reports whether an upstream left off at last for want of what the relay knows.
func (c *call) isDeadEnd(answer wire.Answer, last wire.Name) bool {
	isDefault := c.route.isDefault()
	switch bare := answer.EndsInAlias(); {
	case bare && !isDefault: // a server that does not recurse
		return true
	case !bare && answer.Rcode() != wire.NXDomain:
		return false
	}
	rt, _ := c.chooseRoute(wire.Question{Name: last, Type: c.question.Type})
	return rt != c.route && !rt.isDefault() || c.existsForOtherTypes(last)
}

// endChain returns the reply's result from that of the last link, which has n aliases.
func (c *call) endChain(res result, n int) result {
	if res.answer.Rcode() == wire.NXDomain && n == 0 && res.outcome != Blocked && c.existsForOtherTypes(c.question.Name) {
		c.buildNegative(wire.NoError)
		res = c.builtResult(res.outcome, res.source, res.reason)
	}
	chain := &c.aliases
	if chain.followed == 0 || res.outcome == Failed {
		return res
	}
	if chain.untrusted && (c.route == nil || !c.route.rebindProtection) {
		if res = withoutRebinding(c.question, res); res.outcome == Failed {
			return res
		}
	}
	whole, ok := chain.records.End(c.scratch, res.answer, res.age)
	if !ok {
		return c.fail(wire.ServFail, Failed, errTooLarge)
	}
	c.makeRoomFor(whole)
	chain.note(res)
	res = chain.summary
	res.answer = whole
	return res
}

// outcomesByWeight orders the outcomes of links by how much they say about the whole.
var outcomesByWeight = []Outcome{Local, Cached, Relayed, Stale, Blocked}

func (chain *aliasChain) note(res result) {
	if chain.followed == 0 || slices.Index(outcomesByWeight, res.outcome) > slices.Index(outcomesByWeight, chain.summary.outcome) {
		chain.summary = result{outcome: res.outcome, source: res.source, reason: res.reason}
	}
}

func (chain *aliasChain) hasFollowed(name wire.Name) bool {
	for rest := chain.targets; len(rest) > 0; rest = rest[1+int(rest[0]):] {
		if bytes.Equal(rest[1:][:rest[0]], name) {
			return true
		}
	}
	return false
}
