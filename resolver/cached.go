package resolver

import (
	"time"

	"github.com/dnsrelay/dnsrelay/cache"
	"github.com/dnsrelay/dnsrelay/wire"
)

// The timers of RFC 8767.
const (
	// staleAfter is how long a client waits when an expired answer is at hand.
	staleAfter = time.Second
	// staleHold is how long, after a fetch has failed or was late, no client waits.
	staleHold = 30 * time.Second
)

// isDueForPrefetch passes over the shortest TTLs. An upstream's own cache counts
// down, so each refresh would bring a shorter one, and the last one 0.
func isDueForPrefetch(hit cache.Hit) bool {
	return hit.TTL > time.Second && hit.Age >= hit.TTL-hit.TTL/10
}

func cached(hit cache.Hit) result {
	res := result{answer: hit.Answer, age: seconds(hit.Age), outcome: Cached, source: sourceCache}
	if hit.Answer.Rcode() == wire.ServFail {
		res.outcome, res.reason = Failed, "the same question failed a moment ago"
	}
	return res
}

func stale(answer wire.Answer) result {
	return result{answer: answer, outcome: Stale, source: sourceCache}
}

// orStandIn replaces a failure with the expired answer, if there is one.
func (c *call) orStandIn(res result) result {
	if res.outcome != Failed || res.final || !c.hasStandIn {
		return res
	}
	standIn := stale(c.standIn)
	standIn.reason = res.reason
	return standIn
}

// unanswered is the result for a miss that gets nothing from an upstream.
func (c *call) unanswered(why wire.ExtendedError) result {
	return c.orStandIn(c.fail(wire.ServFail, Failed, why))
}
