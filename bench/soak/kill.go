package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"regexp"
	"sync"
	"syscall"
	"time"

	"github.com/dnsrelay/dnsrelay/bench/internal/load"
)

// noticeDelay is how long before a death is noticed its clients may have failed.
const noticeDelay = 5 * time.Second

var restoredLine = regexp.MustCompile(`restored the cache.* entries=[1-9]`)

// killVictim starts the victim from the same state directory again and again.
func (s *soak) killVictim(ctx context.Context) error {
	rng := s.random("kills")
	for ctx.Err() == nil {
		l, err := s.start(context.WithoutCancel(ctx), s.victim)
		if err != nil {
			return err
		}
		if l.number > 1 {
			s.checkRestored(l)
		}
		if err := s.live(ctx, l, rng); err != nil {
			return err
		}
	}
	return nil
}

func (s *soak) checkRestored(l *life) {
	switch left := halfWritten(l.stateDir); {
	case !restoredLine.MatchString(l.Log()):
		s.ledger.violate(badRestart, "start %d did not restore the cache:\n%s", l.number, l.logTail())
	case len(left) > 0:
		s.ledger.violate(badRestart, "start %d left %v behind", l.number, left)
	case s.ledger.count(killedInSave) > s.ledger.count(restored):
		s.ledger.note(restored)
	}
}

// halfWritten lists the saves that were begun, and not renamed into place.
func halfWritten(stateDir string) []string {
	names, _ := fs.Glob(os.DirFS(stateDir), ".dnsrelay-*.tmp") // the pattern is sound
	return names
}

// live loads the victim, and then ends it. The first life and every fourth
// stop cleanly, so that there is a save to come back to.
func (s *soak) live(ctx context.Context, l *life, rng *rand.Rand) error {
	span, atCreation, periodic := s.beat+upTo(rng, 4*s.beat), rng.IntN(4) == 0, rng.IntN(10) == 0
	var clients sync.WaitGroup
	clients.Go(func() { s.load(ctx, l) })
	endExcuse := func() {}
	defer func() {
		l.close()
		clients.Wait()
		endExcuse()
	}()
	load.Sleep(ctx, span)
	eventually(ctx, waitTimeout, l.learned.Load)
	if l.alive.Err() != nil {
		return fmt.Errorf("the victim ended by itself:\n%s", l.logTail())
	}

	if l.number%4 == 1 || ctx.Err() != nil {
		s.trace("victim %d: SIGTERM", l.number)
		endExcuse = s.ledger.excuseRestart(l.name, time.Now())
		if err := l.stop(); err != nil {
			s.ledger.violate(badRestart, "%v", err)
		} else {
			s.ledger.note(stoppedCleanly)
		}
		return nil
	}

	trap, err := killOnSave(l.Pid(), l.stateDir, atCreation)
	if err != nil {
		return fmt.Errorf("cannot watch the state directory: %w", err)
	}
	defer trap.Close()
	down := time.Now()
	if periodic && s.length >= 5*savePause { // the save that comes by itself, under full load
		select {
		case <-l.Exited():
		case <-ctx.Done():
		case <-time.After(2 * savePause):
		}
		down = time.Now().Add(-noticeDelay)
	}
	endExcuse = s.ledger.excuseRestart(l.name, down)
	l.Terminate()
	if err := confirmKill(l); err != nil {
		s.ledger.violate(badRestart, "life %d: %v:\n%s", l.number, err, l.logTail())
		return nil
	}
	s.trace("victim %d: killed, leaving %v", l.number, halfWritten(l.stateDir))
	s.ledger.note(killedInSave)
	return nil
}

// confirmKill proves that SIGKILL came after a save began, and before it was complete.
func confirmKill(l *life) error {
	state := l.Wait(waitTimeout)
	if state == nil {
		return errors.New("it neither saved nor ended")
	}
	if status, ok := state.Sys().(syscall.WaitStatus); !ok || status.Signal() != syscall.SIGKILL {
		return fmt.Errorf("it ended with %s before it saved", state)
	}
	if len(halfWritten(l.stateDir)) == 0 {
		return errors.New("it was not saving to a file aside")
	}
	return nil
}
