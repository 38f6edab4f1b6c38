// Package logging writes the relay's log, as text for people or as JSON.
// Logging never waits for the destination.
package logging

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"os"
	"time"

	"github.com/lmittmann/tint"

	"github.com/dnsrelay/dnsrelay/internal/logging/logfile"
	"github.com/dnsrelay/dnsrelay/wire"
)

// LevelTrace is the level of packet dumps.
const LevelTrace = slog.LevelDebug - 4

// flushTimeout bounds how long a stuck destination can delay the exit.
const flushTimeout = 2 * time.Second

// maxQueued is the most bytes that wait for the destination.
const maxQueued = 1 << 20

// Options configure a [Logger].
type Options struct {
	Level slog.Level
	JSON  bool
	File  string // rotated; empty for the writer given to New
	// Domain, if set, keeps the debug and trace lines to the names within it.
	Domain wire.Name
}

// A Logger is a [slog.Logger] that also knows how to dump packets and show progress.
type Logger struct {
	*slog.Logger
	opts     Options
	terminal bool
	colour   bool
	journal  bool
	out      *statusLine // writes to queue
	queue    *logfile.Queue
	file     io.Closer
	numbers  queryNumbers
}

// New returns a logger that writes to opts.File, or else to stderr.
// It has to be closed, or the last lines may be lost.
func New(stderr io.Writer, opts Options) (*Logger, error) {
	l, out := &Logger{opts: opts}, stderr
	if opts.File != "" {
		file, err := logfile.Open(opts.File)
		if err != nil {
			return nil, fileError(err)
		}
		l.file, out = file, file
	}
	l.terminal = !opts.JSON && isTerminal(out)
	l.journal = isJournal(out)
	l.colour = l.terminal && os.Getenv("NO_COLOR") == ""
	l.queue = logfile.NewQueue(out, maxQueued, l.dropNotice)
	l.out = &statusLine{out: l.queue}
	l.Logger = slog.New(l.handler(l.out))
	return l, nil
}

// CheckFile reports what would keep path from being the log file, without creating it.
func CheckFile(path string) error {
	if err := logfile.Check(path); err != nil {
		return fileError(err)
	}
	return nil
}

func fileError(err error) error { return fmt.Errorf("cannot write the log file: %w", err) }

// JSON reports whether the log is written as JSON.
func (l *Logger) JSON() bool { return l.opts.JSON }

// Close writes the lines that still wait, unless the destination is stuck.
func (l *Logger) Close() {
	l.Status("")
	if l.queue.Close(flushTimeout) && l.file != nil {
		l.file.Close()
	}
}

func (l *Logger) dropNotice(w io.Writer, lines int) {
	slog.New(l.handler(w)).Log(context.Background(), max(slog.LevelWarn, l.opts.Level),
		"log lines were dropped: the destination was too slow, or failed", "lines", lines)
}

func (l *Logger) handler(w io.Writer) slog.Handler {
	if l.journal {
		return newJournalHandler(w, l.format)
	}
	return l.format(w)
}

func (l *Logger) format(w io.Writer) slog.Handler {
	if l.opts.JSON {
		return slog.NewJSONHandler(w, &slog.HandlerOptions{Level: l.opts.Level, ReplaceAttr: jsonAttr})
	}
	return tint.NewTextHandler(w, &tint.Options{
		Level:       l.opts.Level,
		TimeFormat:  "2006-01-02 15:04:05.000",
		NoColor:     !l.colour,
		ReplaceAttr: textAttr,
	})
}

// isTerminal reports whether w is a terminal that takes escape sequences.
func isTerminal(w io.Writer) bool {
	file, ok := w.(*os.File)
	return ok && os.Getenv("TERM") != "dumb" && enableEscapes(file)
}

func jsonAttr(_ []string, a slog.Attr) slog.Attr {
	if a.Key == slog.LevelKey && a.Value.Any() == LevelTrace {
		return slog.String(a.Key, "TRACE")
	}
	return a
}

// textAttr names the trace level, and escapes control characters in values, which tint
// would pass on to the terminal.
func textAttr(_ []string, a slog.Attr) slog.Attr {
	if a.Key == slog.LevelKey {
		if a.Value.Any() == LevelTrace {
			return slog.String(a.Key, "TRC")
		}
		return a
	}
	if kind := a.Value.Kind(); kind == slog.KindString || kind == slog.KindAny {
		return slog.String(a.Key, Printable(a.Value.String()))
	}
	return a
}
