package protocol

import (
	"errors"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"
)

const (
	// defaultPause follows a 429 that does not say how long to wait.
	defaultPause = time.Second
	maxPause     = time.Minute
	// The gap between the trials of a pause doubles from the one to the other.
	minTrialGap, maxTrialGap = 250 * time.Millisecond, 4 * time.Second
)

// A pause holds queries back from a server that has asked for fewer. The server may
// be the only upstream, and have meant only one burst, so a query is let through now
// and then as a trial, and an answer to one ends the pause.
type pause struct {
	mu        sync.Mutex
	until     time.Time // zero when there is no pause
	err       error     // what the queries that are held back get
	trialGap  time.Duration
	nextTrial time.Time
}

// admit returns an error if a query must be held back. A probe never is, since one
// that fails marks the whole upstream as down. Probes are few: after one that the
// server refuses, the next waits for seconds.
func (p *pause) admit(probe bool) (trial bool, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.until.IsZero() {
		return false, nil
	}
	switch now := time.Now(); {
	case !now.Before(p.until):
		p.until = time.Time{}
		return false, nil
	case probe:
	case !now.Before(p.nextTrial):
		p.trialGap = min(2*p.trialGap, maxTrialGap)
		p.nextTrial = now.Add(p.trialGap)
	default:
		return false, p.err
	}
	return true, nil
}

// start begins a pause, or gives the one in force a new end.
func (p *pause) start(length time.Duration, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	now := time.Now()
	if !now.Before(p.until) {
		p.trialGap, p.nextTrial = minTrialGap, now.Add(minTrialGap)
	}
	p.until, p.err = now.Add(length), err
}

func (p *pause) end() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.until = time.Time{}
}

// pauseLength reads Retry-After, which is seconds or a date (RFC 9110, section 10.2.3).
// A date is compared with the response's own Date, in case our clock is wrong.
func pauseLength(retryAfter, date string) time.Duration {
	retryAfter = strings.TrimSpace(retryAfter)
	if seconds, err := strconv.ParseUint(retryAfter, 10, 32); err == nil || errors.Is(err, strconv.ErrRange) {
		return min(time.Duration(seconds)*time.Second, maxPause)
	}
	end, err := http.ParseTime(retryAfter)
	if err != nil {
		return defaultPause
	}
	now, err := http.ParseTime(date)
	if err != nil {
		now = time.Now()
	}
	return min(max(end.Sub(now), 0), maxPause)
}
