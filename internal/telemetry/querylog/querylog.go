// Package querylog writes a line of JSON for each query.
//
// A query only goes into a journal. One goroutine encodes from there into a
// queue, and never waits, so it can count and report dropped lines even while the
// queue's own goroutine is stuck on the destination.
package querylog

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/logging/logfile"
	"github.com/dnsrelay/dnsrelay/internal/telemetry/journal"
	"github.com/dnsrelay/dnsrelay/resolver"
)

const (
	stdoutPath = "-"

	journalSize = 8192
	maxQueued   = 4 << 20 // bytes
	// pause lets lines gather, so that a busy relay does not wake a goroutine for each.
	pause = 5 * time.Millisecond
	// flushTimeout bounds how long a stuck destination can delay the exit.
	flushTimeout = time.Second
)

var errTooSlow = errors.New("queries come faster than they can be written")

// A Log is safe for concurrent use.
type Log struct {
	journal *journal.Journal
	missed  atomic.Uint64 // overwritten in the journal
	queue   *logfile.Queue
	health  health
	file    io.Closer // nil for stdout

	closeOnce     sync.Once
	closing, done chan struct{}
}

// Open starts a log at path, or on stdout if that is "-". Problems are reported to
// log. It has to be closed, or the last lines may be lost.
func Open(path string, stdout io.Writer, log *slog.Logger) (*Log, error) {
	out := &lineWriter{out: stdout}
	var file io.WriteCloser
	if path != stdoutPath {
		var err error
		if file, err = logfile.Open(path); err != nil {
			return nil, fileError(err)
		}
		if err := logfile.MakePrivate(path); err != nil {
			file.Close()
			return nil, fmt.Errorf("cannot make the query log private: %w", err)
		}
		out.out = file
	}
	l := &Log{journal: journal.New(journalSize), file: file, closing: make(chan struct{}), done: make(chan struct{})}
	l.health.log, l.health.dropped = log, l.Dropped
	out.health = &l.health
	l.queue = logfile.NewQueue(out, maxQueued, nil)
	go l.encode()
	return l, nil
}

// Check reports what would keep path from being the query log, without creating it.
func Check(path string) error {
	if path == stdoutPath {
		return nil
	}
	if err := logfile.Check(path); err != nil {
		return fileError(err)
	}
	return nil
}

func fileError(err error) error { return fmt.Errorf("cannot write the query log: %w", err) }

// Observe logs a query. It neither allocates nor waits.
func (l *Log) Observe(e resolver.Event) { l.journal.Add(&e) }

// Dropped returns how many lines have been lost.
func (l *Log) Dropped() uint64 { return l.missed.Load() + l.queue.Dropped() }

// Close writes the lines that still wait, unless the destination is stuck.
func (l *Log) Close() {
	l.closeOnce.Do(func() {
		close(l.closing)
		<-l.done
		flushed := l.queue.Close(flushTimeout)
		if flushed && l.file != nil {
			l.file.Close()
		}
		l.health.close(flushed)
	})
}

func (l *Log) encode() {
	defer close(l.done)
	var cursor journal.Cursor
	var line bytes.Buffer
	encoder := json.NewEncoder(&line)
	for closing := false; ; {
		added, lost := l.journal.Added(), false
		l.journal.Read(&cursor, journalSize, func(r *journal.Record) {
			line.Reset()
			if encoder.Encode(r.Query()) != nil { // a clock beyond the year 9999
				cursor.Missed++
			} else if !l.queue.Offer(line.Bytes()) {
				lost = true
			}
		})
		if l.missed.Swap(cursor.Missed) != cursor.Missed || lost {
			l.health.failed(errTooSlow)
		}
		if closing {
			return
		}
		select {
		case <-added:
			time.Sleep(pause)
		case <-l.closing:
			closing = true
		}
	}
}

// maxWrite is what a pipe on Linux takes whole or not at all, so that a reader
// that is stuck when the relay exits is not left with half a line.
const maxWrite = 4096

// A lineWriter passes on whole lines, and reports how that went.
type lineWriter struct {
	out    io.Writer
	health *health
	torn   bool // a failed write left part of a line
}

func (w *lineWriter) Write(lines []byte) (written int, err error) {
	for written < len(lines) {
		n, err := w.write(nextChunk(lines[written:]))
		if written += n; err != nil {
			w.health.failed(err)
			return written, err
		}
		w.health.wrote()
	}
	return written, nil
}

func (w *lineWriter) write(chunk []byte) (int, error) {
	if w.torn { // end that line, or it would spoil the next too
		if _, err := io.WriteString(w.out, "\n"); err != nil {
			return 0, err
		}
	}
	n, err := w.out.Write(chunk)
	w.torn = n > 0 && chunk[n-1] != '\n'
	return n, err
}

// nextChunk returns the lines that fit in maxWrite, or else the first.
func nextChunk(lines []byte) []byte {
	if end := bytes.LastIndexByte(lines[:min(len(lines), maxWrite)], '\n'); end >= 0 {
		return lines[:end+1]
	}
	if end := bytes.IndexByte(lines, '\n'); end >= 0 {
		return lines[:end+1]
	}
	return lines
}
