package resolver

import (
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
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

	refreshesPerSecond = 25
	// These bound the names that are kept warm after a single ask, and so what a flood of them costs.
	newNamesPerSecond, newNamesBurst = 1, 200
	// maxFailures in a row stop the refreshes on a route until a client gets an answer there.
	maxFailures = 3
	// quietAfter this long without a query, all names are dropped.
	quietAfter, quietCheck = 4 * time.Minute, 30 * time.Second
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
	resolver *Resolver
	active   atomic.Bool // a client has asked since the last check

	mu                  sync.Mutex
	names               map[string]*warmName // by the key of their flights
	failures            map[uint64]int       // by the configHash of a route
	refreshes, newNames *rate.Limiter
	lastActive          time.Time
	checking            bool
}

type warmName struct {
	key        string
	question   wire.Question
	client     netip.Addr // who asked last, and by whose rules it is refreshed
	clientID   string
	configHash uint64

	asks, left int  // lifetimes in which it was asked, and for which it is still to be refreshed
	counted    bool // the hits of this lifetime are in asks
	ttl        time.Duration
	due        time.Time // by the wall clock, which a suspend does not stop
	timer      *time.Timer
}

func newWarmer(r *Resolver) *warmer {
	return &warmer{
		resolver: r, names: map[string]*warmName{}, failures: map[uint64]int{},
		refreshes: rate.NewLimiter(refreshesPerSecond, refreshesPerSecond), newNames: rate.NewLimiter(newNamesPerSecond, newNamesBurst),
	}
}

// noteQuery writes only if it must, as a write takes the cache line from the other cores.
func (w *warmer) noteQuery() {
	if !w.active.Load() {
		w.active.Store(true)
	}
}

// noteFlight is told of each flight that has ended, with the time that its answer has left.
func (w *warmer) noteFlight(s *snapshot, f *flight, ttl time.Duration) {
	w.mu.Lock()
	defer w.mu.Unlock()
	n, hash := w.names[f.key], f.route.configHash
	if f.result.outcome == Failed || f.trace.Provisional {
		if f.cause == keptWarm && !f.result.rejected {
			w.failures[hash]++
		}
		w.drop(n)
		return
	}
	delete(w.failures, hash)
	switch {
	case f.result.outcome == Blocked || f.flushed.Load():
		w.drop(n)
		return
	case f.cause == keptWarm && n != nil:
		if ttl >= shortTTL || n.ttl < shortTTL { // the rest of the upstream's copy is no lifetime
			n.left--
		}
		ttl = max(ttl, refreshLead) // a TTL of 0 leaves the old answer in place
	case f.cause == askedAgain || f.cause == askedFirst:
		if n == nil {
			n = w.admit(s, f, ttl)
		}
		if n != nil {
			n.client, n.clientID = f.asker, f.askerID
			n.noteAsk()
		}
	}
	if n != nil {
		n.schedule(ttl)
	}
}

// admit returns nil for a name that is not worth a place. The caller holds w.mu.
func (w *warmer) admit(s *snapshot, f *flight, ttl time.Duration) *warmName {
	recurs := f.cause == askedAgain
	if ttl < refreshLead || !recurs && (f.result.answer.Rcode() != wire.NoError || len(w.names) >= s.KeepWarm || !w.newNames.Allow()) {
		return nil
	}
	if _, stored := s.Cache.Asked(f.route.cacheKey(f.question)); !stored || len(w.names) >= s.KeepWarm && !w.dropOneOff() {
		return nil
	}
	n := &warmName{key: f.key, question: f.question, configHash: f.route.configHash}
	if n.question.Name = slices.Clone(n.question.Name); recurs {
		n.asks = 1
	}
	n.timer = time.AfterFunc(ttl, func() { w.refresh(n) })
	if w.names[n.key] = n; !w.checking {
		w.checking, w.lastActive = true, time.Now()
		time.AfterFunc(quietCheck, w.checkQuiet)
	}
	return n
}

// dropOneOff looks at a few names for one that was asked only once. The caller holds w.mu.
func (w *warmer) dropOneOff() bool {
	tries := 16
	for _, n := range w.names {
		if n.asks == 1 {
			w.drop(n)
			return true
		}
		if tries--; tries == 0 {
			break
		}
	}
	return false
}

func (n *warmName) noteAsk() {
	n.asks++
	n.left = lifetimesAfter(n.asks)
}

func (n *warmName) schedule(ttl time.Duration) {
	wait := ttl - refreshLead
	if ttl < shortTTL {
		wait = ttl + afterExpiry
	}
	n.ttl, n.counted, n.due = ttl, false, time.Now().Round(0).Add(wait)
	n.timer.Reset(wait)
}

// refresh starts a flight for n if it is still wanted, and would still go the same way.
func (w *warmer) refresh(n *warmName) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.names[n.key] != n {
		return
	}
	c := w.resolver.newCall(Request{Message: n.question.AppendQuery(nil), Client: n.client, ClientID: n.clientID})
	defer c.release()
	_, c.route = c.answerLocally()
	if c.opts.warmer == nil || c.route == nil || c.route.configHash != n.configHash || w.failures[n.configHash] >= maxFailures || time.Since(n.due).Abs() > tooLate {
		w.drop(n)
		return
	}
	if wasAsked, _ := c.opts.Cache.Asked(c.route.cacheKey(n.question)); wasAsked && !n.counted {
		n.noteAsk()
		n.counted = true
	}
	if n.left == 0 {
		w.drop(n)
		return
	}
	// Unless a flight ends and sets the timer anew, this tries again.
	n.timer.Reset(retryPause)
	if w.refreshes.Allow() {
		c.startRefresh(c.route, keptWarm, n.ttl >= shortTTL)
	}
}

func (w *warmer) checkQuiet() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.active.Swap(false) {
		w.lastActive = time.Now()
	}
	if time.Since(w.lastActive) >= quietAfter {
		w.dropWithin(wire.Name{0})
	}
	if w.checking = len(w.names) > 0; w.checking {
		time.AfterFunc(quietCheck, w.checkQuiet)
	}
}

// forget drops name and all under it.
func (w *warmer) forget(name wire.Name) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.dropWithin(name)
}

// forgetFlight drops the name of one flight, whose answer a client's filter has blocked.
func (w *warmer) forgetFlight(key []byte) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.drop(w.names[string(key)])
}

func (w *warmer) dropWithin(name wire.Name) {
	for _, n := range w.names {
		if n.question.Name.Within(name) {
			w.drop(n)
		}
	}
}

// drop takes nil too. The caller holds w.mu.
func (w *warmer) drop(n *warmName) {
	if n != nil {
		n.timer.Stop()
		delete(w.names, n.key)
	}
}
