package devices

import (
	"hash/maphash"
	"net/netip"
	"sync/atomic"
	"time"
)

const (
	// discoveryTimeout is how long a query waits for its sender to answer neighbour discovery.
	// It covers the system's second try, a second after the first, since Wi-Fi often loses
	// multicast. The reply could not be sent any sooner.
	discoveryTimeout = 1500 * time.Millisecond
	// maxDiscoveries keeps forged addresses from filling the system's table, which holds 1024 on Linux.
	maxDiscoveries = 256
	maxQueued      = 1024
	seekInterval   = 10 * time.Second
)

// A sighting is the first query from an address.
type sighting struct {
	addr netip.Addr
	// done is nil if no query waits. It is closed once the address's device is published, or cannot be.
	done    chan struct{}
	refused atomic.Bool // the table had no room
}

func (s *sighting) release() {
	if s.done != nil {
		close(s.done)
	}
}

// sightings holds the latest ones, each in the slot that its address hashes to, so that
// further queries need no lock. One that is overwritten is merely reported again.
type sightings struct {
	seed  maphash.Seed
	slots [2048]atomic.Pointer[sighting]
}

func (s *sightings) slot(addr netip.Addr) *atomic.Pointer[sighting] {
	return &s.slots[maphash.Comparable(s.seed, addr.As16())%uint64(len(s.slots))]
}

func (s *sightings) forget(addr netip.Addr) { s.slot(addr).Store(nil) }

func (s *sightings) clear() {
	for i := range s.slots {
		s.slots[i].Store(nil)
	}
}

// identify runs on a listener's goroutine, for each query from an address that is not published.
func (w *watch) identify(addr netip.Addr) <-chan struct{} {
	slot := w.sightings.slot(addr)
	if s := slot.Load(); s != nil && s.addr == addr {
		if s.refused.Load() {
			return nil
		}
		return s.done // even if it is closed, since this query may have the options from before that
	}
	onLink := w.neighbours.onLink(addr)
	if !addr.IsValid() || !onLink && w.noRoom.Load() || len(w.queue) == cap(w.queue) {
		return nil
	}
	s := &sighting{addr: addr}
	if onLink && w.settings.Load().Wait {
		s.done = make(chan struct{})
	}
	slot.Store(s)
	select {
	case w.queue <- s:
	default:
		slot.CompareAndSwap(s, nil)
		s.release()
	}
	return s.done
}

// A discovery is the wait for the MAC of an address on one of the machine's links.
type discovery struct {
	deadline  time.Time
	sightings []*sighting
}

// takeSighting starts a discovery if one may find the MAC. The datagram that was received
// has not put its sender in the neighbour table: only sending to it does.
func (w *watch) takeSighting(s *sighting, now time.Time) {
	const maxRepeats = 16
	if s.done != nil {
		w.seekNamed(now)
	}
	d := w.discoveries[s.addr]
	switch {
	case d != nil && len(d.sightings) < maxRepeats:
		d.sightings = append(d.sightings, s)
	case d != nil, w.table.macOf(s.addr) != "", !w.neighbours.onLink(s.addr), len(w.discoveries) >= maxDiscoveries:
		w.record(s, now)
	default:
		w.discoveries[s.addr] = &discovery{now.Add(discoveryTimeout), []*sighting{s}}
		if s.done != nil { // or else the reply to the query does it
			w.neighbours.solicit(s.addr)
		}
	}
}

// seekNamed looks for the MACs of the addresses that have rules. Their machines may
// ask from other addresses alone, and would then never be in the table with these.
func (w *watch) seekNamed(now time.Time) {
	if !w.applied.Wait || now.Before(w.nextSeek) {
		return
	}
	w.nextSeek = now.Add(seekInterval)
	sought := 0
	for _, key := range w.applied.Named {
		if addr, err := netip.ParseAddr(key); err == nil && sought < maxDiscoveries && w.table.macOf(addr) == "" && w.neighbours.onLink(addr) {
			w.neighbours.solicit(addr)
			sought++
		}
	}
}

// endDiscoveries records those that have succeeded or timed out, and returns the next deadline, if any.
func (w *watch) endDiscoveries(now time.Time) (next time.Time) {
	for addr, d := range w.discoveries {
		if w.table.macOf(addr) == "" && now.Before(d.deadline) {
			next = earliest(next, d.deadline)
			continue
		}
		delete(w.discoveries, addr)
		for _, s := range d.sightings {
			w.record(s, now)
		}
	}
	return next
}

// record lets the queries of s go on, unless they must first see their device published.
func (w *watch) record(s *sighting, now time.Time) {
	if !w.table.asked(s.addr, now) {
		s.refused.Store(true)
	} else if s.done != nil && w.table.macOf(s.addr) != "" && w.table.regrouped && len(w.waiting) < maxQueued {
		w.waiting = append(w.waiting, s)
		return
	}
	s.release()
}

// earliest takes the zero time for never.
func earliest(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}
