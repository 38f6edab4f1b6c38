package logging

import (
	"io"
	"sync"
)

const (
	eraseLine = "\r\x1b[K"
	// Wrapping is off for the status, or erasing it would leave its first rows behind.
	wrapOff, wrapOn = "\x1b[?7l", "\x1b[?7h"
)

// A statusLine keeps one passing line below the log on a terminal.
type statusLine struct {
	mu    sync.Mutex
	out   io.Writer // never waits
	shown bool
}

// Write passes an entry of the log on, in the place of the status.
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
		_, _ = io.WriteString(s.out, wrapOff+Printable(text)+wrapOn) // a queue takes every write
	}
}

func (s *statusLine) erase() {
	if s.shown {
		_, _ = io.WriteString(s.out, eraseLine) // a queue takes every write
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
