package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"regexp"
	"slices"
	"sync"
	"syscall"
	"time"
)

// noticeDelay is how long before a death is noticed its clients may have failed.
const noticeDelay = 5 * time.Second

var restoredLine = regexp.MustCompile(`restored the cache.* entries=[1-9]`)

// killVictim starts the victim from the same state directory again and again.
func (s *soak) killVictim(ctx context.Context) error {
	rng := s.random("kills")
	for ctx.Err() == nil {
		var args []string
		if !s.keepsHistory(s.victim.starts + 1) {
			args = []string{"--history", "off"}
		}
		left := halfWritten(s.victim.stateDir)
		l, err := s.start(context.WithoutCancel(ctx), s.victim, args...)
		if err != nil {
			return err
		}
		if l.number > 1 {
			err = s.checkRestored(context.WithoutCancel(ctx), l, left)
		}
		if err == nil {
			err = s.live(ctx, l, rng)
		}
		if l.close(); err != nil {
			return fmt.Errorf("%w\nthe victim's log ends:\n%s", err, l.logTail())
		}
	}
	return nil
}

// awaitsSave reports whether the nth life is killed in the save that comes by itself, under full load.
func (s *soak) awaitsSave(n int) bool { return n%12 == 0 && s.length >= 5*savePause }

// diesInEdit reports whether the nth life is killed while it saves a rule.
func diesInEdit(n int) bool { return n%4 == 3 }

// keepsHistory is false for a life in which a write of the history could come before the one that is to kill it.
func (s *soak) keepsHistory(n int) bool { return !s.awaitsSave(n) && !diesInEdit(n) }

// checkRestored is given the files that the last life left half written.
func (s *soak) checkRestored(ctx context.Context, l *life, left []string) error {
	switch {
	case !restoredLine.MatchString(l.Log()):
		s.ledger.violate(badRestart, "start %d did not restore the cache:\n%s", l.number, l.logTail())
	case slices.ContainsFunc(halfWritten(l.stateDir), func(name string) bool { return slices.Contains(left, name) }):
		s.ledger.violate(badRestart, "start %d left %v behind", l.number, left)
	case len(left) > 0:
		s.ledger.note(restored)
	}
	if s.keepsHistory(l.number) {
		if _, err := s.checkHistory(ctx, l); err != nil {
			return err
		}
		s.ledger.note(historyKept)
	}
	return s.checkRulesKept(ctx, l)
}

// halfWritten lists the saves that were begun, and not renamed into place.
func halfWritten(stateDir string) []string {
	names, _ := fs.Glob(os.DirFS(stateDir), ".dnsrelay-*.tmp") // the pattern is sound
	return names
}

// live loads the victim, and then ends it. The first life and every fourth
// stop cleanly, so that there is a save to come back to.
func (s *soak) live(ctx context.Context, l *life, rng *rand.Rand) error {
	span, atCreation := s.beat+upTo(rng, 4*s.beat), rng.IntN(4) == 0
	var clients sync.WaitGroup
	clients.Go(func() { s.load(ctx, l) })
	endExcuse := func() {}
	defer func() {
		l.close()
		clients.Wait()
		endExcuse()
	}()
	editing, stopEditing := context.WithTimeout(ctx, span)
	defer stopEditing()
	if err := s.editRules(editing, l); err != nil {
		return err
	}
	eventually(ctx, waitTimeout, l.learned.Load)
	if l.alive.Err() != nil {
		return errors.New("the victim ended by itself")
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

	down := time.Now()
	trap, err := killOnSave(l.Pid(), l.stateDir, atCreation)
	if err != nil {
		return fmt.Errorf("cannot watch the state directory: %w", err)
	}
	defer trap.Close()
	if s.awaitsSave(l.number) {
		select {
		case <-l.Exited():
		case <-ctx.Done():
		case <-time.After(2 * savePause):
		}
		down = time.Now().Add(-noticeDelay)
	}
	endExcuse = s.ledger.excuseRestart(l.name, down)
	killed := killedInSave
	if diesInEdit(l.number) {
		killed, err = killedInEdit, l.editUntilKilled(ctx, rng)
	} else {
		l.Terminate()
	}
	if err := errors.Join(err, confirmKill(l)); err != nil {
		s.ledger.violate(badRestart, "life %d: %v:\n%s", l.number, err, l.logTail())
		return nil
	}
	left := halfWritten(l.stateDir)
	if len(left) == 0 {
		killed = killedInWrite // such as the history's
	}
	s.trace("victim %d: killed, leaving %v", l.number, left)
	s.ledger.note(killed)
	return nil
}

// confirmKill proves that l ended by SIGKILL, which came from within a write.
func confirmKill(l *life) error {
	state := l.Wait(waitTimeout)
	if state == nil {
		return errors.New("it neither saved nor ended")
	}
	if status, ok := state.Sys().(syscall.WaitStatus); !ok || status.Signal() != syscall.SIGKILL {
		return fmt.Errorf("it ended with %s before it saved", state)
	}
	return nil
}
