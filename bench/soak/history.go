package main

import (
	"context"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/bench/internal/load"
	"github.com/dnsrelay/dnsrelay/internal/admin/api"
)

const (
	// historySize fills within a few minutes.
	historySize = 8 * mib

	foundInHistory event = "queries found"
	historyTrimmed event = "looks after the oldest had gone"
	historyKept    event = "starts with it sound"
)

// A marker is a query for a name that no one else asks for.
type marker struct {
	name, rcode string
	asked       time.Time
}

// searchHistory has the steady relay answer a marker, and looks for that and the one before it.
func (s *soak) searchHistory(ctx context.Context, steady *life) error {
	rng := s.random("history")
	var recent []marker
	for load.Sleep(ctx, upTo(rng, 4*s.beat)) {
		if m, ok := s.mark(steady, rng); ok {
			recent = append(recent[max(len(recent)-1, 0):], m)
		}
		for _, m := range recent {
			if err := s.findMarker(ctx, steady, m); err != nil {
				return err
			}
		}
	}
	return nil
}

func (s *soak) mark(l *life, rng *rand.Rand) (marker, bool) {
	q := question{label: numbered(s.names.Add(1)), kind: pick(rng, []kind{miss, absent}), zone: pick(rng, s.zones), qtype: dns.TypeA}
	q.label += "-marker"
	asked := time.Now()
	reply := s.probe(l, rng, q)
	if reply == nil {
		return marker{}, false
	}
	return marker{strings.TrimSuffix(q.name(), "."), dns.RcodeToString[reply.Rcode], asked}, true
}

func (s *soak) findMarker(ctx context.Context, l *life, m marker) (err error) {
	var found []api.Query
	eventually(ctx, waitTimeout, func() bool { // since a reply may leave before its query is recorded
		found, err = l.search(ctx, m.name, m.asked.Add(-time.Second))
		return err != nil || len(found) > 0
	})
	if err != nil {
		return err
	}
	history, err := s.checkHistory(ctx, l)
	if err != nil {
		return err
	}
	// Queries go in the order of their replies, but bear the time of their arrival.
	outlived := func(t time.Time) bool { return history.Oldest != nil && history.Oldest.After(t) }
	switch {
	case len(found) == 1 && found[0].Rcode == m.rcode:
		s.ledger.note(foundInHistory)
	case len(found) > 0 || history.Dropped == 0 && !outlived(m.asked.Add(-faultGrace)):
		s.ledger.violate(badHistory, "for one %s of %s it has %+v", m.rcode, m.name, found)
	}
	if outlived(s.started.Add(waitTimeout)) {
		s.ledger.note(historyTrimmed)
	}
	return nil
}

// checkHistory makes sure that l's history works, has never been damaged, and is within its size on disk.
func (s *soak) checkHistory(ctx context.Context, l *life) (*api.History, error) {
	status, err := get[api.Status](ctx, l.relay, "status")
	if err != nil {
		return nil, err
	} else if status.History == nil {
		return nil, fmt.Errorf("the %s relay keeps no history", l.name)
	}
	dir, size := os.DirFS(l.stateDir), int64(0)
	names, _ := fs.Glob(dir, "history.db*") // the pattern is sound
	for _, name := range names {
		if info, err := fs.Stat(dir, name); err == nil {
			size += info.Size()
		}
	}
	if size > historySize || status.History.Error != "" || strings.Contains(fmt.Sprint(names), "damaged") {
		s.ledger.violate(badHistory, "the %s relay has %d bytes in %v, and says %+v", l.name, size, names, *status.History)
	}
	return status.History, nil
}
