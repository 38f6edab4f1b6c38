package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/bench/internal/load"
	"github.com/dnsrelay/dnsrelay/bench/internal/relayproc"
)

const (
	reloaded event = "by reload"
	// writerPause leaves a list half written for long enough that the relay may look at it.
	writerPause = 300 * time.Millisecond
)

// A listChange is a way to put a new version of the list in force.
type listChange struct {
	name  event
	apply func(s *soak, ctx context.Context, list string) error
	limit time.Duration // until it must be in force
}

var listChanges = []listChange{
	{"in place", (*soak).rewriteList, waitTimeout},
	{"by rename", (*soak).renameList, waitTimeout},
	{reloaded, (*soak).reloadList, 0},
}

func (s *soak) listVersion() int { return int(s.version.Load()) }

func (s *soak) changeLists(ctx context.Context, steady *life) error {
	rng, probes := s.random("lists"), s.random("probes")
	for {
		for _, i := range rng.Perm(len(listChanges)) {
			if !load.Sleep(ctx, upTo(rng, 2*s.beat)) {
				return nil
			}
			change, version := listChanges[i], int(s.version.Add(1))
			s.trace("list %d: %s", version, change.name)
			if err := change.apply(s, ctx, s.list(passing, version)); err != nil {
				return err
			}
			if eventually(ctx, change.limit, func() bool { return s.isInForce(steady, probes, passing, version) }) {
				s.ledger.note(change.name)
			} else if ctx.Err() == nil {
				s.ledger.violate(badListChange, "version %d of the list, changed %s", version, change.name)
			}
		}
	}
}

// isInForce asks for a name of this version of a list, and one of the last.
func (s *soak) isInForce(l *life, rng *rand.Rand, list kind, version int) bool {
	blocks := func(version int) bool {
		reply := s.probe(l, rng, question{label: numbered(version), kind: list, zone: defaultZone, qtype: dns.TypeA})
		return reply != nil && isBlock(reply)
	}
	return blocks(version) && !blocks(version-1)
}

func (s *soak) rewriteList(ctx context.Context, list string) error {
	s.listInFlux.Lock()
	defer s.listInFlux.Unlock()
	file, err := os.Create(s.path(listFile))
	if err != nil {
		return err
	}
	_, first := file.WriteString(list[:len(list)/2])
	load.Sleep(ctx, writerPause)
	_, second := file.WriteString(list[len(list)/2:])
	return errors.Join(first, second, file.Close())
}

func (s *soak) renameList(_ context.Context, list string) error { return s.replace(listFile, list) }

func (s *soak) reloadList(ctx context.Context, list string) error {
	if err := s.replace(listFile, list); err != nil {
		return err
	}
	return s.reload(ctx)
}

// reload writes the settings anew, and has the steady relay read them.
func (s *soak) reload(ctx context.Context) error {
	s.listInFlux.Lock()
	defer s.listInFlux.Unlock()
	if err := s.replace(configFile, s.config(s.ledger.count(reloaded)+1)); err != nil {
		return err
	}
	if out, err := relayproc.Command(ctx, s.binary, "reload", "--admin", s.steady.admin.String()).CombinedOutput(); err != nil {
		return fmt.Errorf("reload: %w: %s", err, out)
	}
	return nil
}
