package resolver

import (
	"net/netip"
	"slices"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/dnsrelay/dnsrelay/wire"
)

// Devices keep an answer for its TTL, so they ask again only once it has expired, and
// prefetch never sees them coming. The warmer refreshes a name as it is about to expire,
// for a few lifetimes after it was last asked.

const (
	// refreshLead is how long before its end an answer is refreshed.
	refreshLead = 2 * time.Second
	// An answer shorter than shortTTL is refreshed just after its end instead. It is most
	// often what was left in the upstream's own cache, which has nothing newer before then.
	shortTTL, afterExpiry = 10 * time.Second, 200 * time.Millisecond
	// tooLate drops the names that came due during a suspend, or that found no turn.
	tooLate, retryPause = 5 * time.Second, 500 * time.Millisecond

	// Names that were asked only once leave recurringReserve refreshes to the others.
	refreshesPerSecond, recurringReserve = 25, 5
	// While busyFlights are in progress, clients have the upstreams to themselves.
	busyFlights = 32
	// maxFailedRefreshes in a row stop those on a route until its upstreams answer a client.
	maxFailedRefreshes = 3
)

// lifetimesAfter returns for how many lifetimes to refresh a name that has been asked in so many.
func lifetimesAfter(asks int) int {
	if asks == 1 {
		return 2
	}
	return min(4+asks, 12)
}

// A warmer has a timer for each name that it keeps warm, and no goroutine.
type warmer struct {
	resolver  *Resolver
	admission admission

	mu        sync.Mutex
	now       func() time.Time     // the wall clock, which a suspend does not stop as it does timers
	names     map[string]*warmName // by the key of their flights
	refreshes *rate.Limiter
}

type warmName struct {
	key      string
	question wire.Question
	answer   wire.Answer // the latest, whose aliases may come to be blocked
	client   netip.Addr  // whose query last went upstream, and by whose rules it is refreshed
	clientID string

	asks, left     int  // lifetimes in which it was asked, and for which it is still to be refreshed
	counted        bool // this lifetime is among asks
	ttl            time.Duration
	lastAsked, due time.Time
	timer          *time.Timer
}

func newWarmer(r *Resolver) *warmer {
	return &warmer{
		resolver: r, now: func() time.Time { return time.Now().Round(0) },
		names: map[string]*warmName{}, refreshes: rate.NewLimiter(refreshesPerSecond, refreshesPerSecond),
	}
}

// noteFlight is told of each flight that has ended, with the time that its answer has left.
// In a flood of one-off names, it takes no lock and reads no clock.
func (w *warmer) noteFlight(s *snapshot, f *flight, ttl time.Duration) {
	noteOutage(f)
	res := &f.result
	usable := res.outcome != Failed && res.outcome != Blocked && !f.trace.Provisional && !f.flushed.Load()
	if f.cause == askedFirst && (!usable || ttl < refreshLead || res.answer.Rcode() != wire.NoError || !w.admission.oneOff.take()) {
		return
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	n := w.names[f.key]
	if !usable {
		w.drop(n)
		return
	}
	byClient := f.cause == askedFirst || f.cause == askedAgain
	if n == nil && byClient {
		n = w.admit(s, f, ttl)
	}
	if n == nil {
		return
	}
	if byClient {
		n.client, n.clientID = f.asker, f.askerID
		n.noteAsk(w.now())
	} else if f.cause == keptWarm {
		if ttl >= shortTTL || n.ttl < shortTTL { // the rest of the upstream's copy is no lifetime
			n.left--
		}
		ttl = max(ttl, refreshLead) // a TTL of 0 leaves the old answer in place
	}
	// Asking twice in a row, as a retry or a second device does, is not recurring.
	n.answer, n.counted = res.answer, byClient && !f.prefetch
	n.schedule(ttl, w.now())
}

// noteOutage counts the refreshes in a row that f's upstreams have failed, or left to a fallback.
func noteOutage(f *flight) {
	switch failures := &f.route.failedRefreshes; {
	case f.result.outcome == Failed || f.trace.Provisional:
		if f.cause == keptWarm && !f.result.rejected {
			failures.Add(1)
		}
	case f.result.source != sourceShared && failures.Load() != 0:
		failures.Store(0)
	}
}

// admit returns nil for a name that gets no place. The caller holds w.mu.
func (w *warmer) admit(s *snapshot, f *flight, ttl time.Duration) *warmName {
	recurs := f.cause == askedAgain
	_, stored := s.Cache.Asked(f.route.cacheKey(f.question))
	if !stored || ttl < refreshLead || recurs && !w.admission.recurring.take() || !w.makeRoom(s.KeepWarm, recurs) {
		return nil
	}
	n := &warmName{key: f.key, question: f.question}
	if n.question.Name = slices.Clone(n.question.Name); recurs {
		n.asks = 1
	}
	n.timer = time.AfterFunc(ttl, func() { w.refresh(n) })
	w.names[n.key] = n
	return n
}

func (n *warmName) noteAsk(now time.Time) {
	n.asks++
	n.left, n.lastAsked, n.counted = lifetimesAfter(n.asks), now, true
}

func (n *warmName) schedule(ttl time.Duration, now time.Time) {
	wait := ttl - refreshLead
	if ttl < shortTTL {
		wait = ttl + afterExpiry
	}
	n.ttl, n.due = ttl, now.Add(wait)
	n.timer.Reset(wait)
}

// refresh runs when n's timer fires. It starts a flight if n is still wanted.
func (w *warmer) refresh(n *warmName) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.names[n.key] != n {
		return
	}
	now := w.now()
	if now.Before(n.due) { // a flight ended just as the timer fired
		n.timer.Reset(n.due.Sub(now))
		return
	}
	c := w.resolver.newCall(Request{Message: n.question.AppendQuery(nil), Client: n.client, ClientID: n.clientID})
	defer c.release()
	if now.Sub(n.due) > tooLate || !c.mayRefresh(n) {
		w.drop(n)
		return
	}
	if wasAsked, _ := c.opts.Cache.Asked(c.route.cacheKey(n.question)); wasAsked && !n.counted {
		n.noteAsk(now)
	}
	if n.left <= 0 {
		w.drop(n)
		return
	}
	// Unless a flight ends and sets the timer anew, this tries again.
	n.timer.Reset(retryPause)
	if w.hasTurn(n) && c.startRefresh(c.route, keptWarm, n.ttl >= shortTTL) {
		w.refreshes.Allow()
	}
}

// mayRefresh sets c.route, and reports whether n's client would still be sent
// the same way, to upstreams that work, for an answer that is not blocked.
func (c *call) mayRefresh(n *warmName) bool {
	if _, c.route = c.answerLocally(); c.opts.warmer == nil || c.route == nil || c.route.upstream == nil {
		return false
	}
	_, _, alias := c.nextAlias(n.answer)
	_, key := c.flightKey(c.route)
	return !alias.Blocked() && string(key) == n.key && c.route.failedRefreshes.Load() < maxFailedRefreshes
}

// hasTurn reports whether the rate limit has room for a refresh of n.
func (w *warmer) hasTurn(n *warmName) bool {
	spare := w.refreshes.Tokens() - 1
	return spare >= recurringReserve || spare >= 0 && n.asks > 1
}

// forget drops name and all under it.
func (w *warmer) forget(name wire.Name) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, n := range w.names {
		if n.question.Name.Within(name) {
			w.drop(n)
		}
	}
}

func (w *warmer) forgetAll() { w.forget(wire.Name{0}) }

// drop takes nil too. The caller holds w.mu.
func (w *warmer) drop(n *warmName) {
	if n != nil {
		n.timer.Stop()
		delete(w.names, n.key)
	}
}
