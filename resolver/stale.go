package resolver

import (
	"time"

	"github.com/dnsrelay/dnsrelay/cache"
	"github.com/dnsrelay/dnsrelay/wire"
)

// The timers of serve-stale, as RFC 8767 names them.
const (
	// clientResponseTimer is how long a client waits for an upstream before it gets a stale answer.
	clientResponseTimer = time.Second
	// failureRecheckTimer is how long a stale answer is served without any wait,
	// after a fetch has failed or was slow.
	failureRecheckTimer = 30 * time.Second
)

// isDueForPrefetch reports whether hit is in the last tenth of its TTL. A TTL of
// 1 s is left to expire: the upstream's own cache counts down too, so a refresh
// would only bring a TTL of 0.
func isDueForPrefetch(hit cache.Hit) bool {
	return hit.TTL > time.Second && hit.Age >= hit.TTL-hit.TTL/10
}

func cachedResult(hit cache.Hit) result {
	res := result{answer: hit.Answer, age: seconds(hit.Age), outcome: Cached, source: sourceCache}
	if hit.Answer.Rcode() == wire.ServFail {
		res.outcome, res.reason = Failed, "the same question failed a moment ago"
	}
	return res
}

func staleResult(answer wire.Answer, reason string) result {
	return result{answer: answer, outcome: Stale, source: sourceCache, reason: reason}
}

// orStale replaces a failure with the stale answer, if there is one.
func (c *call) orStale(res result) result {
	if res.outcome != Failed || res.rejected || !c.hasStale {
		return res
	}
	return staleResult(c.stale, res.reason)
}

// failOrStale is the result for a miss that gets nothing from an upstream.
func (c *call) failOrStale(why wire.ExtendedError) result {
	return c.orStale(c.fail(wire.ServFail, Failed, why))
}
