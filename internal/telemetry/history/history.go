// Package history keeps the queries of a journal in SQLite, within an age and a size.
//
// Queries go into an open transaction, where searches see them at once, and reach
// the disk in batches. No answer waits for any of it: what the journal overwrites
// before its turn is dropped.
package history

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/telemetry/journal"
	"github.com/dnsrelay/dnsrelay/internal/telemetry/monitor"
)

const (
	// JournalSize is enough to get past a slow write. It is read every readPause,
	// which bounds the CPU that a flood of queries can make the history take.
	JournalSize = 16384
	readPause   = 500 * time.Millisecond

	// batchEvery is the longest that a query stays off the disk, and the time between attempts after a failure.
	batchEvery = 15 * time.Second
)

var errClosed = errors.New("the relay is stopping")

// Options configure a [History].
type Options struct {
	Dir      string
	MaxAge   time.Duration
	MaxBytes int64
	Journal  *journal.Journal
	IsUnique monitor.Judge
	// Charted keeps the sums for [History.Activity] ready. Otherwise its first call makes them.
	Charted bool
	Log     *slog.Logger
}

// A History is safe for concurrent use. While it cannot use its file, its methods return the reason.
type History struct {
	opts    Options
	stop    context.CancelFunc
	stopped chan struct{}

	mu      sync.Mutex // is held for one chunk at a time, so that a long search starves no one
	db      *database  // nil if err is not
	err     error
	read    journal.Cursor   // after the queries in the database
	saved   journal.Cursor   // after those on disk
	summary *monitor.Summary // nil until it is needed
	summed  int64            // the last query in it

	warnedOfDrops bool
}

// Open starts to store the queries of the journal. A file that cannot be used costs a warning.
func Open(opts Options) *History {
	ctx, stop := context.WithCancel(context.Background())
	h := &History{opts: opts, stop: stop, stopped: make(chan struct{})}
	h.open()
	go h.run(ctx)
	return h
}

// Close saves the last batch.
func (h *History) Close() {
	h.stop()
	<-h.stopped
	_ = h.use(h.commit) // a failure is logged
	h.mu.Lock()
	defer h.mu.Unlock()
	h.closeFile()
	h.err = errClosed
}

func (h *History) run(ctx context.Context) {
	defer close(h.stopped)
	batch := time.NewTicker(batchEvery)
	defer batch.Stop()
	h.saveBatch(ctx)
	for {
		added := h.opts.Journal.Added()
		_ = h.use(func() error { return nil }) // a failure is logged
		select {
		case <-added:
		case <-batch.C:
			h.saveBatch(ctx)
		case <-ctx.Done():
			return
		}
		select {
		case <-time.After(readPause):
		case <-ctx.Done():
		}
	}
}

func (h *History) saveBatch(ctx context.Context) {
	h.mu.Lock()
	if h.db == nil {
		h.open()
	}
	h.mu.Unlock()
	_ = h.use(h.commit) // a failure is logged
	if h.opts.Charted {
		_ = h.sumUp(ctx) // likewise
	}
}

// use calls f under the lock, once the database has every query so far.
func (h *History) use(f func() error) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.db == nil {
		return h.err
	}
	err := try(h.store, f)
	if isDamage(err) {
		h.replaceDamaged(err)
	} else if err != nil {
		h.fail(err)
	}
	return err
}

// try runs steps until one fails. The library panics when SQLite runs out of memory, which must not end DNS.
func try(steps ...func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("SQLite failed: %v", cause)
		}
	}()
	for _, step := range steps {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}

// store moves the journal's new queries into the database.
func (h *History) store() (err error) {
	const step = 16 // queries by which a batch may pass its size
	for end := h.opts.Journal.End(); h.read.Number() < end.Number(); {
		from := h.read
		h.opts.Journal.Read(&h.read, step, func(r *journal.Record) {
			if err == nil {
				err = h.db.add(&r.Event, h.opts.IsUnique)
			}
		})
		if err == nil && h.db.batchIsFull() {
			err = h.commit()
		}
		if err != nil {
			return err
		}
		if h.read == from { // the next is still being added
			break
		}
	}
	if h.read.Missed > 0 && !h.warnedOfDrops {
		h.warnedOfDrops = true
		h.opts.Log.Warn("the history is missing queries that it could not store in time", "queries", h.read.Missed)
	}
	return h.db.noteChunk()
}

func (h *History) commit() error {
	if err := h.db.commit(); err != nil {
		return err
	}
	h.saved = h.read
	return h.db.trim(h.cutoff())
}

func (h *History) cutoff() time.Time { return time.Now().Add(-h.opts.MaxAge) }

// open is called under the lock, without a database.
func (h *History) open() {
	if err := h.openFile(); isDamage(err) {
		h.replaceDamaged(err)
	} else if err != nil {
		h.fail(err)
	}
}

// openFile proves that a file which failed works again, by saving the batch that it lost.
func (h *History) openFile() error {
	h.db = newDatabase(h.opts)
	if err := try(h.db.open); err != nil || h.err == nil {
		return err
	}
	if err := try(h.store, h.commit); err != nil {
		return err
	}
	h.err = nil
	h.opts.Log.Info("the history is being stored again")
	return nil
}

func (h *History) replaceDamaged(cause error) {
	h.closeFile()
	aside, err := setAside(h.opts.Dir)
	if err == nil {
		h.opts.Log.Warn("the history is damaged: it was set aside, and a new one begins", "file", aside, "error", cause)
		err = h.openFile()
	}
	if err != nil {
		h.fail(err)
	}
}

func (h *History) fail(err error) {
	if h.closeFile(); h.err == nil {
		h.opts.Log.Warn("cannot store the history; queries are answered as usual", "file", pathIn(h.opts.Dir), "error", err)
	}
	h.err = err
}

// closeFile gives up the open batch, which is read again as far as the journal still has it.
func (h *History) closeFile() {
	if h.db != nil {
		_ = try(h.db.close) // what mattered was reported by the commit
	}
	h.db, h.read, h.summary, h.summed = nil, h.saved, nil, 0
}

// Clear deletes every stored query, and the files that were set aside.
func (h *History) Clear() error {
	h.mu.Lock()
	defer h.mu.Unlock()
	if errors.Is(h.err, errNewer) || errors.Is(h.err, errClosed) {
		return h.err
	}
	h.saved = h.opts.Journal.End()
	h.closeFile()
	err := removeFiles(h.opts.Dir)
	h.open()
	return err
}

// Status describes the history.
func (h *History) Status() api.History {
	s := api.History{MaxAge: int64(h.opts.MaxAge / time.Second), MaxBytes: h.opts.MaxBytes}
	_ = h.use(func() error { // a failure shows below
		oldest, err := h.db.oldest()
		if cutoff := h.cutoff(); !oldest.IsZero() && oldest.Before(cutoff) {
			s.Oldest = &cutoff
		} else if !oldest.IsZero() {
			s.Oldest = &oldest
		}
		return err
	})
	h.mu.Lock()
	defer h.mu.Unlock()
	if s.Bytes, s.Dropped = sizeOfFiles(h.opts.Dir), h.read.Missed; h.err != nil {
		s.Error = h.err.Error()
	}
	return s
}

// Hits returns what each source of rules has blocked, as far back as the history goes.
func (h *History) Hits() (hits monitor.HitsBySource, err error) {
	err = h.use(func() (err error) {
		hits, err = h.db.hits(h.cutoff())
		return err
	})
	return hits, err
}
