package main

import (
	"context"
	"errors"
	"fmt"
	"hash/fnv"
	"log"
	"math/rand/v2"
	"net/netip"
	"os"
	"os/exec"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dnsrelay/dnsrelay/bench/internal/load"
	"github.com/dnsrelay/dnsrelay/bench/internal/report"
	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

const (
	// waitTimeout bounds each wait for an event that must happen. It is long, so that a busy machine changes no verdict.
	waitTimeout = 30 * time.Second
	// overtime is how much longer a run may take to try everything once.
	overtime = 3 * time.Minute
	// firstPort is below the ports that the system hands out, so that none is taken while its server is down.
	firstPort = 20053

	pollInterval = 100 * time.Millisecond
)

// A soak is one run.
type soak struct {
	options
	dir, binary string
	log         *log.Logger
	ledger      *ledger

	// beat is the mean length of a fault, and of the pause after it.
	beat    time.Duration
	started time.Time
	// free is the next address to listen on. Its host is this run's own, so
	// that what is sent to a server that is down reaches no other program.
	free netip.AddrPort

	upstreams       []*upstream
	zones           []string // a name is as likely to be in one as in another
	web             listServer
	redis           *redisServer // nil if there is no such program
	isolated        bool         // the run has a network namespace of its own, and so moves
	lanServers      [subnets]*dnstest.Server
	network         atomic.Int64 // the number of the last that was joined
	steady, victim  *relay
	listInFlux      sync.Mutex   // a relay that starts or reloads has no old rules to keep meanwhile
	version         atomic.Int64 // of the list
	names, sessions atomic.Uint64
}

func newSoak(opts options, dir, binary string, logger *log.Logger) *soak {
	host := netip.AddrFrom4([4]byte{127, byte(100 + rand.IntN(100)), byte(rand.Uint32()), byte(1 + rand.IntN(254))})
	return &soak{
		options: opts, dir: dir, binary: binary, log: logger, ledger: newLedger(logger),
		beat: min(opts.length/20, 4*time.Second), free: netip.AddrPortFrom(host, firstPort),
	}
}

func (s *soak) nextAddr() netip.AddrPort {
	addr := s.free
	s.free = netip.AddrPortFrom(addr.Addr(), addr.Port()+1)
	return addr
}

// random gives each actor its own numbers, so that its schedule does not depend on the others' timing.
func (s *soak) random(actor string) *rand.Rand {
	hash := fnv.New64()
	hash.Write([]byte(actor))
	return rand.New(rand.NewPCG(s.seed, hash.Sum64()))
}

// upTo returns a time whose mean is half of limit.
func upTo(rng *rand.Rand, limit time.Duration) time.Duration {
	return time.Duration(rng.Int64N(int64(limit)))
}

// eventually reports whether done comes to hold within limit.
func eventually(ctx context.Context, limit time.Duration, done func() bool) bool {
	limited, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	// The last look is for when it was this process that stalled past the limit.
	return dnstest.Poll(limited, done) || ctx.Err() == nil && done()
}

func (s *soak) trace(format string, args ...any) {
	if s.verbose {
		s.log.Printf(format, args...)
	}
}

// run returns an error if the run could not be completed. Violations are in the rows.
func (s *soak) run(ctx context.Context) ([]report.Row, error) {
	defer s.stopServers()
	if err := s.startServers(ctx); err != nil {
		return nil, err
	}
	s.steady, s.victim = s.newRelay("steady"), s.newRelay("victim")
	if err := s.writeSettings(); err != nil {
		return nil, err
	}
	steady, err := s.start(ctx, s.steady)
	if err != nil {
		return nil, err
	}
	defer steady.close()
	fresh, err := s.steady.scrape(ctx)
	if err != nil {
		return nil, err
	}

	samples, err := s.stress(ctx, steady)
	if err != nil {
		return nil, fmt.Errorf("%w\nthe steady relay's log ends:\n%s", err, steady.logTail())
	}
	s.stopServers()
	s.trace("the load has ended, and the servers have stopped")
	rested, err := s.rest(ctx, fresh)
	if err != nil {
		return nil, err
	}
	if err := steady.stop(); err != nil {
		s.ledger.violate(badRestart, "%v", err)
	}
	s.trace("the steady relay's log:\n%s", steady.Log())
	s.ledger.settle(time.Now())
	return s.rows(samples, fresh, rested), nil
}

// startServers starts all that the relays depend on.
func (s *soak) startServers(ctx context.Context) (err error) {
	if s.isolated, err = enterNamespace(ctx); err != nil {
		return err
	}
	if s.isolated {
		if err := s.joinFirstNetwork(ctx); err != nil {
			return err
		}
	}
	if _, err := exec.LookPath(redisProgram); err == nil {
		s.redis = &redisServer{addr: s.nextAddr(), dir: s.dir}
		if err := s.redis.start(ctx); err != nil {
			return err
		}
	}
	return errors.Join(s.startUpstreams(), s.startListServer())
}

func (s *soak) stopServers() {
	for _, u := range s.upstreams {
		u.Stop()
	}
	for _, server := range s.lanServers {
		if server != nil {
			server.Stop()
		}
	}
	if s.redis != nil {
		_ = s.redis.kill() // it may have ended already
	}
	s.web.Close()
}

// stress runs the load and the faults, and returns the steady relay's size over time.
func (s *soak) stress(ctx context.Context, steady *life) (samples []sample, err error) {
	running, end := context.WithCancelCause(ctx)
	var actors sync.WaitGroup
	act := func(actor func(context.Context) error) {
		actors.Go(func() {
			if err := actor(running); err != nil {
				end(err)
			}
		})
	}
	watching, stopWatching := context.WithCancel(ctx) // outlasts the last query
	defer stopWatching()
	go s.ledger.watchMachine(watching)
	go s.ledger.watchStarvation(watching, os.Getpid(), "")

	s.started = time.Now()
	actors.Go(func() { s.load(running, steady) })
	act(s.killVictim)
	onSteady := []func(context.Context, *life) error{s.changeLists, s.changeDownloads, s.editRules, s.searchHistory}
	if s.isolated {
		onSteady = append(onSteady, s.keepMoving)
	}
	if s.redis != nil {
		onSteady = append(onSteady, s.breakRedis)
	}
	for _, actor := range onSteady {
		act(func(ctx context.Context) error { return actor(ctx, steady) })
	}
	for i, share := range s.shareUpstreams() {
		act(func(ctx context.Context) error {
			return s.breakUpstreams(ctx, s.random(fmt.Sprint("faults", i)), share)
		})
	}
	act(func(ctx context.Context) (err error) {
		samples, err = s.watch(ctx)
		return err
	})

	load.Sleep(running, s.length)
	eventually(running, overtime, func() bool { return len(s.untried()) == 0 })
	finished := errors.New("finished")
	end(finished)
	actors.Wait()
	if err := context.Cause(running); !errors.Is(err, finished) {
		return nil, err
	}
	return samples, nil
}
