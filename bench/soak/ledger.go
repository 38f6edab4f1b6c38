package main

import (
	"context"
	"fmt"
	"log"
	"slices"
	"sync"
	"time"

	"github.com/dnsrelay/dnsrelay/bench/internal/load"
)

// An event is something that is counted. Its text follows the count in the table.
type event string

const (
	rightAnswer    event = "right"
	truncated      event = "of them truncated"
	connected      event = "connected"
	hungUp         event = "hung up early"
	byFault        event = "from upstream faults"
	byRestart      event = "from restarts"
	byMove         event = "from moves"
	byMachine      event = "from a busy machine"
	stoppedCleanly event = "clean stops"
	killedInSave   event = "kills in mid-save"
	killedInEdit   event = "in mid-edit"
	killedInWrite  event = "in another write"
	restored       event = "starts with the cache whole"
)

// These are violations.
const (
	wrongAnswer   event = "wrong"
	misdelivered  event = "replies for another"
	unexplained   event = "unexplained"
	badListChange event = "not in force"
	badDownload   event = "mishandled"
	lostRule      event = "starts that lost one"
	badHistory    event = "faults"
	unnoticed     event = "unnoticed"
	notShared     event = "left unused"
	badRestart    event = "unsound"
)

const (
	maxShown = 10 // violations of one kind

	// faultGrace is how long a fault may still cause SERVFAIL: a query that it caught
	// takes the time-out, and the failure is cached for 1 s. One more is to spare.
	faultGrace = relayTimeout + 2*time.Second

	// A pause of the machine as long as lag may add up to a time-out toward an
	// upstream. One as long as freeze may overflow a socket's buffer.
	lag    = 500 * time.Millisecond
	freeze = 3 * time.Second
)

// A failure is a query, or a dial, that got SERVFAIL or no reply.
type failure struct {
	began, ended time.Time
	relay        string
	zone         string // of the upstreams that had a part; empty if there was no reply
	text         string
}

// An excuse is a time in which some failures are to be expected.
type excuse struct {
	cause      event
	from, till time.Time // till is zero while it lasts
	covers     func(failure) bool
}

func (e *excuse) explains(f failure) bool {
	return !f.ended.Before(e.from) && (e.till.IsZero() || !f.began.After(e.till)) && e.covers(f)
}

// A ledger counts events, and sets failures against their excuses. It is safe for concurrent use.
type ledger struct {
	log *log.Logger

	mu       sync.Mutex
	counts   map[event]int
	excuses  []*excuse
	failures []failure // not judged yet, as some excuses are known only afterwards
}

func newLedger(logger *log.Logger) *ledger { return &ledger{log: logger, counts: map[event]int{}} }

func (l *ledger) note(events ...event) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, e := range events {
		l.counts[e]++
	}
}

func (l *ledger) count(e event) int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.counts[e]
}

func (l *ledger) violate(e event, format string, args ...any) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.addViolation(e, fmt.Sprintf(format, args...))
}

func (l *ledger) addViolation(e event, text string) {
	if l.counts[e]++; l.counts[e] <= maxShown {
		l.log.Printf("VIOLATION (%s): %s", e, text)
	}
}

func (l *ledger) fail(f failure) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.failures = append(l.failures, f)
}

// excuse opens an excuse, and returns the function that closes it.
func (l *ledger) excuse(cause event, from time.Time, covers func(failure) bool) (end func(till time.Time)) {
	e := &excuse{cause: cause, from: from, covers: covers}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.excuses = append(l.excuses, e)
	return func(till time.Time) {
		l.mu.Lock()
		defer l.mu.Unlock()
		e.till = till
	}
}

// excuseFault covers SERVFAIL in one zone. The relay must still reply when an upstream is broken.
func (l *ledger) excuseFault(zone string) (end func()) {
	closeAt := l.excuse(byFault, time.Now(), func(f failure) bool { return f.zone == zone })
	return func() { closeAt(time.Now().Add(graceIn(zone))) }
}

func graceIn(zone string) time.Duration {
	if zone == defaultZone {
		return faultGrace + keyGrace
	}
	return faultGrace
}

func (l *ledger) excuseRestart(relay string, from time.Time) (end func()) {
	closeAt := l.excuse(byRestart, from, func(f failure) bool { return f.relay == relay })
	return func() { closeAt(time.Now()) }
}

// watchMachine excuses the times in which this process did not get to run, and so perhaps the relay.
func (l *ledger) watchMachine(ctx context.Context) {
	for last := time.Now(); load.Sleep(ctx, pollInterval); {
		now := time.Now()
		if paused := now.Sub(last) - pollInterval; paused >= lag {
			l.excuse(byMachine, last, func(f failure) bool { return f.zone != "" || paused >= freeze })(now.Add(faultGrace + keyGrace))
		}
		last = now
	}
}

// causeOf blames the machine last, so that its count shows how many failures have no better excuse.
func (l *ledger) causeOf(f failure) event {
	cause := unexplained
	for _, e := range l.excuses {
		if e.explains(f) {
			if cause = e.cause; cause != byMachine {
				break
			}
		}
	}
	return cause
}

// settle judges the failures that ended by the given time.
func (l *ledger) settle(by time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.failures = slices.DeleteFunc(l.failures, func(f failure) bool {
		if f.ended.After(by) {
			return false
		}
		cause := l.causeOf(f)
		if cause == unexplained {
			l.addViolation(cause, fmt.Sprintf("at %s, after %v: %s", f.began.Format("15:04:05.000"), f.ended.Sub(f.began).Round(time.Millisecond), f.text))
		} else {
			l.counts[cause]++
		}
		return true
	})
}
