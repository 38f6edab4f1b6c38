package transport

import (
	"cmp"
	"context"
	"errors"
	"time"
)

// A State says whether an upstream is usable.
type State uint8

// The states. Those from Up on are ordered from best to worst.
const (
	Unknown State = iota // it has neither replied nor failed yet
	Up
	Aside // a probe is late, or others keep answering in its place: a group asks them first
	Down  // it has failed a probe as well as queries, or left them unanswered
)

var stateNames = map[State]string{Up: "up", Aside: "aside", Down: "down"}

// String returns the state's name in lower case.
func (s State) String() string {
	return cmp.Or(stateNames[s], "unknown")
}

// A Status is what is known of an [Upstream]. Only queries keep it up to date.
type Status struct {
	_ struct{} // keeps literals keyed, so that fields can be added

	State State
	// RoundTrip is the median time of the latest answers, or 0.
	RoundTrip time.Duration
	// Queries counts the exchanges that have ended, and Failures those that
	// ended in an error or an error code. One that was cancelled is no failure.
	Queries, Failures uint64
	// Err is why the latest query or probe failed, unless a query was answered since.
	Err error
}

// Status returns the upstream's present status.
func (u *Upstream) Status() Status {
	h := u.health
	h.mu.Lock()
	defer h.mu.Unlock()
	s := Status{RoundTrip: h.latency.all.median, Queries: h.counters.queries, Failures: h.counters.failures, Err: h.counters.err}
	if state := h.state(); state != Up || h.counters.replied {
		s.State = state
	}
	return s
}

var errErrorCode = errors.New("it replied with an error code")

// counters sums up the results of an upstream's queries.
type counters struct {
	queries, failures uint64
	replied           bool
	err               error
}

// tally adds res to the counts, and reports whether it is a failure.
func (t *counters) tally(res result) (failed bool) {
	t.queries++
	if failed = res.quality != answerReply && !errors.Is(res.err, context.Canceled); failed {
		t.failures++
	}
	return failed
}

// count is tally, and also keeps what res says of the upstream.
func (t *counters) count(res result) {
	t.replied = t.replied || res.isReply()
	if t.tally(res) {
		t.err = cmp.Or(res.err, errErrorCode)
	} else if res.quality == answerReply {
		t.err = nil
	}
}
