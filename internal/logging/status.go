package logging

import (
	"io"
	"sync"
)

const (
	eraseLine = "\r\x1b[K"
	// Line wrapping is turned off for the status, since eraseLine clears only one row.
	wrapOff, wrapOn = "\x1b[?7l", "\x1b[?7h"
)

// A statusLine shows one temporary line of progress below the log on a terminal.
type statusLine struct {
	mu    sync.Mutex
	out   io.Writer // never waits
	shown bool
}

// Write erases the status, and writes an entry of the log.
func (s *statusLine) Write(entry []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.erase()
	return s.out.Write(entry)
}

func (s *statusLine) set(text string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.erase()
	if s.shown = text != ""; s.shown {
		_, _ = io.WriteString(s.out, wrapOff+Printable(text)+wrapOn) // a write to the queue never fails
	}
}

func (s *statusLine) erase() {
	if s.shown {
		_, _ = io.WriteString(s.out, eraseLine) // a write to the queue never fails
		s.shown = false
	}
}

// Status shows the progress of a long task, until the next line of the log or
// the next status replaces it. Empty text removes it. It does nothing unless
// the log goes to a terminal as text.
func (l *Logger) Status(text string) {
	if l.terminal {
		l.out.set(text)
	}
}
