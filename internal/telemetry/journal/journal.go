// Package journal keeps the latest queries in a ring, in the order of their
// replies. Adding to it allocates nothing and waits for no one: a reader that
// falls a whole ring behind misses records.
package journal

import (
	"sync"
	"sync/atomic"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/logging"
	"github.com/dnsrelay/dnsrelay/resolver"
)

// A Journal is safe for concurrent use. Its records are numbered from 1.
type Journal struct {
	slots  []slot
	last   atomic.Uint64                 // the highest number given out
	signal atomic.Pointer[chan struct{}] // nil unless a reader waits
}

type slot struct {
	mu      sync.RWMutex  // taken only with TryLock and TryRLock, so that nobody waits
	skipped atomic.Uint64 // the last number that found the slot busy, and has no record
	number  uint64
	record  Record
}

// New returns a journal of size records, which must be a power of two.
func New(size int) *Journal { return &Journal{slots: make([]slot, size)} }

func (j *Journal) slot(number uint64) *slot { return &j.slots[number&uint64(len(j.slots)-1)] }

// Add copies e into the journal, and returns its number.
func (j *Journal) Add(e *resolver.Event) uint64 {
	for {
		number := j.last.Add(1)
		s := j.slot(number)
		if !s.mu.TryLock() {
			s.skipped.Store(number)
			continue
		}
		if s.number < number { // otherwise the ring has wrapped, and the slot holds a newer record
			s.number = number
			s.record.set(e)
		}
		s.mu.Unlock()
		if signal := j.signal.Load(); signal != nil && j.signal.CompareAndSwap(signal, nil) {
			close(*signal)
		}
		return number
	}
}

// Added returns a channel that the next Add closes. To miss nothing, get it
// before reading, and wait for it afterwards.
func (j *Journal) Added() <-chan struct{} {
	for {
		if signal := j.signal.Load(); signal != nil {
			return *signal
		}
		if signal := make(chan struct{}); j.signal.CompareAndSwap(nil, &signal) {
			return signal
		}
	}
}

// A Cursor is one reader's place. The zero value is before the first record.
type Cursor struct {
	// Missed counts the records that were overwritten before their turn.
	Missed uint64

	last uint64
}

// Number returns that of the record which Read is visiting.
func (c *Cursor) Number() uint64 { return c.last + 1 }

// End returns the place after the records so far.
func (j *Journal) End() Cursor { return Cursor{last: j.last.Load()} }

// Read calls visit with the records after c, up to limit of them, and moves c
// on. It stops short at a record that is still being added. While visit runs,
// Add skips the slot of its record. visit must not keep the record.
func (j *Journal) Read(c *Cursor, limit int, visit func(*Record)) {
	last := j.last.Load()
	if size := uint64(len(j.slots)); last-c.last > size {
		c.Missed += last - size - c.last
		c.last = last - size
	}
	for ; c.last < last && limit > 0; limit-- {
		number := c.last + 1
		s := j.slot(number)
		var held uint64
		if s.mu.TryRLock() {
			if held = s.number; held == number {
				visit(&s.record)
			}
			s.mu.RUnlock()
		}
		switch {
		case held > number:
			c.Missed++
		case held < number && s.skipped.Load() < number:
			return
		}
		c.last = number
	}
}

// MaxName is the most bytes in a name.
const MaxName = 255

// A Record is an event whose name is the journal's own copy.
type Record struct {
	resolver.Event
	name [MaxName]byte
}

func (r *Record) set(e *resolver.Event) {
	r.Event = *e
	r.Question.Name = r.name[:copy(r.name[:], e.Question.Name)]
}

// Query returns the record as the API and the query log show it.
func (r *Record) Query() api.Query {
	q := api.Query{
		Time:       r.Time,
		Device:     r.Device,
		DeviceKey:  r.DeviceID,
		ClientName: r.ClientName,
		Outcome:    r.Outcome.String(),
		Rcode:      r.Rcode.String(),
		Source:     r.Source,
		Reason:     r.Reason,
		DNSSEC:     r.DNSSEC.String(),
		Duration:   logging.Milliseconds(r.Duration),
	}
	if r.Client.IsValid() {
		q.Client = r.Client.String()
	}
	if len(r.Question.Name) > 0 {
		q.Name, q.Type = r.Question.Name.String(), dns.Type(r.Question.Type).String()
	}
	return q
}
