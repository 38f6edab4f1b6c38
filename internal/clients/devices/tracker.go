package devices

import (
	"context"
	"log/slog"
	"net/netip"
	"sync"
	"time"

	"github.com/dnsrelay/dnsrelay/hosts"
	"github.com/dnsrelay/dnsrelay/internal/clients/leases"
)

// Settings are what a [Tracker] is to go by. They may change while it runs.
type Settings struct {
	Leases []string // paths
	Tables *hosts.Trie
	// Named are the MACs and addresses that have rules of their own, in a fixed order.
	Named []string
	// Wait is set if an answer may depend on the device that asks.
	Wait bool
}

func (s *Settings) tableName(addr netip.Addr) string {
	if name, _ := s.Tables.Reverse(addr); name != nil {
		return name.String()
	}
	return ""
}

// Options are what a [Tracker] needs of its program.
type Options struct {
	// Publish returns once queries are answered by these devices.
	Publish  func([]Device)
	Exchange Exchange
	Log      *slog.Logger
}

// A Tracker keeps up with the machines that ask. It runs nothing until it has settings,
// and is safe for concurrent use.
type Tracker struct {
	opts    Options
	open    func(context.Context, *sync.WaitGroup) (neighbours, error)
	running sync.WaitGroup

	mu     sync.Mutex
	watch  *watch // nil while it is off
	closed bool
}

// NewTracker returns a tracker that is off.
func NewTracker(opts Options) *Tracker { return &Tracker{opts: opts, open: openNeighbours} }

// Configure turns t on, or off for nil, and returns the function for the resolver's option
// Identify, if any. It does not wait for the settings to take effect, so Publish may call it.
func (t *Tracker) Configure(s *Settings) (identify func(netip.Addr) <-chan struct{}) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if s == nil || t.closed {
		if t.watch != nil {
			t.watch.stop()
			t.watch = nil
		}
		return nil
	}
	if t.watch == nil {
		t.watch = t.startWatch(s)
	}
	t.watch.configure(s)
	return t.watch.identify
}

// Sync returns once the devices are published as the settings and the lease files now have them.
func (t *Tracker) Sync() {
	t.mu.Lock()
	w := t.watch
	t.mu.Unlock()
	if w == nil {
		return
	}
	done := make(chan struct{})
	select {
	case w.syncs <- done:
		<-done
	case <-w.stopped:
	}
}

// Close turns t off for good, and waits for its goroutines.
func (t *Tracker) Close() {
	t.mu.Lock()
	t.closed = true
	t.mu.Unlock()
	t.Configure(nil)
	t.running.Wait()
}

// Offline returns the devices that the files alone tell of, and those at the named addresses.
func Offline(s *Settings, log *slog.Logger) []Device {
	t, now := newTable(func(netip.Addr) {}), time.Now()
	var sets []leases.Set
	for _, path := range s.Leases {
		file := leases.File{Path: path}
		file.Poll(log)
		sets = append(sets, file.Leases())
	}
	t.setLeases(sets, now)
	for addr := range t.leases {
		t.asked(addr, now)
	}
	for _, key := range s.Named {
		if addr, err := netip.ParseAddr(key); err == nil {
			t.asked(addr.Unmap().WithZone(""), now)
		}
	}
	return t.devices(s.tableName)
}
