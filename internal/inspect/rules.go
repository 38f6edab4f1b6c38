package inspect

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/lists"
	"github.com/dnsrelay/dnsrelay/internal/policy"
	"github.com/dnsrelay/dnsrelay/internal/rules"
	"github.com/dnsrelay/dnsrelay/internal/state"
	"github.com/dnsrelay/dnsrelay/resolver"
	"github.com/dnsrelay/dnsrelay/wire"
)

// maxObstacles keeps the warnings about a rule for everyone short.
const maxObstacles = 5

// SavedRules returns what people have changed, as a relay with these settings would start with it.
func SavedRules(cfg *config.Config) (rules.State, error) {
	if cfg.StateDir == "" {
		return rules.State{}, nil
	}
	store := rules.Open(state.Peek(cfg.StateDir))
	return store.State(), store.Err()
}

// Obstacles returns a sentence for each thing that keeps a stored rule from having
// its effect now. The resolver has the options of in.
func Obstacles(r *resolver.Resolver, in policy.Inputs, rule rules.Rule) (sentences []string) {
	obstacleFor := func(key string) string {
		return obstacle(rule, r.ExplainFor(wire.Question{Name: rule.Name, Type: wire.TypeA}, netip.Addr{}, key))
	}
	if why := obstacleFor(rule.Client); why != "" {
		return []string{"It has no effect now, as " + why + "."}
	} else if rule.Client != "" {
		return nil
	}
	for _, m := range in.Members() {
		why := obstacleFor(m.Key)
		if !m.IsEntry() && why == obstacleFor(m.EntryKey()) {
			continue // said once, of the entry
		}
		if why != "" {
			sentences = append(sentences, fmt.Sprintf("It has no effect now for %s, as %s.", m.Label(), why))
		}
	}
	if more := len(sentences) - maxObstacles; more > 0 {
		return append(sentences[:maxObstacles], fmt.Sprintf("The same goes for %d more.", more))
	}
	return sentences
}

// obstacle says why a query that is explained by e does not fare as rule wants, or returns "".
func obstacle(rule rules.Rule, e resolver.Explanation) string {
	switch blocked := e.Outcome == resolver.Blocked; {
	case blocked != rule.Allow:
		return ""
	case blocked && e.Alias != nil:
		return fmt.Sprintf("it is an alias of %s, which is blocked by %s", e.Alias, e.Source)
	case blocked && e.Rule.Blocked(), !blocked && e.Rule.Allowed():
		return fmt.Sprintf("a stronger rule overrides it (%s: %s)", e.Rule.Source(), e.Rule.Text())
	case blocked:
		return e.Reason
	case e.Unfiltered:
		return `the config file says "filter: false" for this client`
	case e.Paused:
		return "blocking is paused"
	case e.Outcome == resolver.Local && !rule.Name.IsRoot():
		return "the relay answers this name itself"
	}
	return ""
}

// BlockingRules counts the rules of any kind that block a name for some client, now or at their hours.
func BlockingRules(in policy.Inputs, sources []lists.Status) int {
	n := len(in.Config.Block) + len(in.Config.BlockTypes) + len(in.Rules.Bedtimes)
	n += len(slices.DeleteFunc(in.Rules.Deciding(in.Now), func(r rules.Rule) bool { return r.Allow }))
	for _, client := range in.Config.Clients {
		n += len(client.Block)
		for _, schedule := range client.Schedules {
			n += len(schedule.Block)
		}
	}
	for _, source := range sources {
		if source.Kind != lists.Names {
			n += source.Report.Blocks
		}
	}
	return n
}
