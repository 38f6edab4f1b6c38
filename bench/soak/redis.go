package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os/exec"
	"time"

	"github.com/dnsrelay/dnsrelay/bench/internal/load"
)

const (
	redisProgram = "redis-server"

	// sharingLimit is how long after a fault a relay may leave Redis unused.
	sharingLimit = 2 * time.Minute

	sharedAgain    event = "times it gave secure answers in between"
	tooSlowToShare event = "times the machine was too busy for that"
)

// A redisServer is the cache that the relays share. None of its faults excuses a failure.
type redisServer struct {
	addr netip.AddrPort
	dir  string
	cmd  *exec.Cmd
}

type redisFault struct {
	name  event
	begin func(*redisServer) error
	end   func(*redisServer, context.Context) error
}

var redisFaults = []redisFault{
	{"kills", (*redisServer).kill, (*redisServer).start},
	{
		"freezes",
		func(r *redisServer) error { return suspend(r.cmd.Process) },
		func(r *redisServer, _ context.Context) error { return resume(r.cmd.Process) },
	},
}

// start leaves it to kill to end the server.
func (r *redisServer) start(ctx context.Context) error {
	r.cmd = exec.Command(redisProgram, "--bind", r.addr.Addr().String(), "--port", fmt.Sprint(r.addr.Port()),
		"--save", "", "--maxmemory", "16mb", "--maxmemory-policy", "volatile-ttl")
	r.cmd.Dir = r.dir
	if err := r.cmd.Start(); err != nil {
		return err
	}
	listens := func() bool {
		conn, err := net.Dial("tcp", r.addr.String())
		return err == nil && conn.Close() == nil
	}
	if !eventually(ctx, waitTimeout, listens) {
		return errors.New("redis-server did not start to listen")
	}
	return nil
}

func (r *redisServer) kill() error {
	if r.cmd == nil || r.cmd.Process == nil {
		return nil
	}
	err := r.cmd.Process.Kill()
	_ = r.cmd.Wait() // which tells of the kill
	r.cmd = nil
	return err
}

func (s *soak) breakRedis(ctx context.Context, steady *life) error {
	rng := s.random("redis")
	for round := 0; ; round++ {
		healed := time.Now()
		if !load.Sleep(ctx, upTo(rng, 8*s.beat)) {
			return nil
		}
		if err := s.checkSharing(ctx, steady, healed); err != nil {
			return err
		}
		f, length := redisFaults[round%len(redisFaults)], upTo(rng, 2*s.beat)
		s.trace("Redis: %s for %v", f.name, length.Round(time.Millisecond))
		if err := f.begin(s.redis); err != nil {
			return err
		}
		load.Sleep(ctx, length)
		if err := f.end(s.redis, ctx); err != nil {
			return err
		}
		s.ledger.note(f.name)
	}
}

// checkSharing looks for a validated answer that the steady relay took from Redis. Only a long
// run insists on one, since the relay does without a Redis that is slow, as on a busy machine.
func (s *soak) checkSharing(ctx context.Context, steady *life, since time.Time) error {
	for {
		switch found, err := steady.search(ctx, "shared secure", since); {
		case err != nil:
			return err
		case len(found) > 0:
			s.ledger.note(sharedAgain)
			return nil
		case time.Since(since) > sharingLimit:
			if s.ledger.causeOf(failure{began: since, ended: time.Now(), relay: steady.name, zone: redisProgram}) == byMachine {
				s.ledger.note(tooSlowToShare)
			} else {
				s.ledger.violate(notShared, "no secure answer from Redis since %s", since.Format(time.TimeOnly))
			}
			return nil
		case s.length < minTrendLength || !load.Sleep(ctx, s.beat):
			return nil
		}
	}
}
