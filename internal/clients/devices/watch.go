package devices

import (
	"context"
	"hash/maphash"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/dnsrelay/dnsrelay/internal/clients/leases"
)

const (
	leasePoll     = time.Second
	sweepInterval = time.Minute

	// Each publication rebuilds the resolver's clients. After a burst they are this far
	// apart: a little if they change whose rules apply, and more for new names and bare addresses.
	publishBurst    = 16
	regroupInterval = 100 * time.Millisecond
	publishInterval = time.Second
)

// A watch is a tracker while it is on. One goroutine owns the table.
type watch struct {
	opts       Options
	running    *sync.WaitGroup
	stop       context.CancelFunc
	stopped    <-chan struct{}
	neighbours neighbours

	settings   atomic.Pointer[Settings]
	sightings  sightings
	noRoom     atomic.Bool // for another address without a MAC
	queue      chan *sighting
	configured chan struct{}
	syncs      chan chan struct{}
	names      chan ptrResult

	// The rest is the goroutine's alone.
	applied                       Settings
	table                         *table
	files                         []*leases.File
	discoveries                   map[netip.Addr]*discovery
	waiting                       []*sighting // for the next publication
	published                     []Device
	lookups                       int
	regroups, others              *rate.Limiter
	nextPoll, nextSweep, nextSeek time.Time
}

func (t *Tracker) startWatch(s *Settings) *watch {
	ctx, stop := context.WithCancel(context.Background())
	w := &watch{
		opts: t.opts, running: &t.running, stop: stop, stopped: ctx.Done(),
		queue: make(chan *sighting, maxQueued), configured: make(chan struct{}, 1), syncs: make(chan chan struct{}),
		names: make(chan ptrResult, maxLookups), discoveries: map[netip.Addr]*discovery{},
		regroups: rate.NewLimiter(rate.Every(regroupInterval), publishBurst),
		others:   rate.NewLimiter(rate.Every(publishInterval), publishBurst),
	}
	w.settings.Store(s)
	w.sightings.seed, w.table = maphash.MakeSeed(), newTable(w.sightings.forget)
	var err error
	if w.neighbours, err = t.open(ctx, &t.running); err != nil {
		t.opts.Log.Warn("cannot read the neighbour table, so only leases tell MACs", "error", err)
		w.neighbours = noNeighbours{}
	}
	t.running.Go(func() { w.run(ctx) })
	return w
}

func (w *watch) configure(s *Settings) {
	w.settings.Store(s)
	select {
	case w.configured <- struct{}{}:
	default:
	}
}

func (w *watch) run(ctx context.Context) {
	timer := time.NewTimer(sweepInterval)
	defer timer.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case s := <-w.queue:
			now := time.Now()
			w.takeSighting(s, now)
			for range len(w.queue) {
				w.takeSighting(<-w.queue, now)
			}
		case update := <-w.neighbours.updates():
			w.takeNeighbours(update, time.Now())
		case result := <-w.names:
			w.takeName(result, time.Now())
			w.startLookups(ctx, time.Now())
		case <-w.configured:
			w.applySettings(time.Now())
		case done := <-w.syncs:
			w.sync(ctx, time.Now())
			close(done)
		case <-timer.C:
		}
		timer.Reset(time.Until(w.doWhatIsDue(ctx, time.Now())))
	}
}

// doWhatIsDue returns when it is to be called again.
func (w *watch) doWhatIsDue(ctx context.Context, now time.Time) (next time.Time) {
	if !now.Before(w.nextSweep) {
		w.nextSweep = now.Add(sweepInterval)
		w.table.expire(now)
		w.sightings.clear() // so that those for which there was no room get another try
		w.startLookups(ctx, now)
	}
	next = earliest(w.nextSweep, w.endDiscoveries(now))
	if len(w.files) > 0 {
		if !now.Before(w.nextPoll) {
			w.pollLeases(now)
		}
		next = earliest(next, w.nextPoll)
	}
	w.noRoom.Store(w.table.bare >= maxBare)
	if !w.table.changed {
		return next
	}
	limit := w.others
	if w.table.regrouped {
		limit = w.regroups
	}
	turn := limit.ReserveN(now, 1)
	if wait := turn.DelayFrom(now); wait > 0 {
		turn.CancelAt(now)
		return earliest(next, now.Add(wait))
	}
	if slices.ContainsFunc(w.files, (*leases.File).Changed) { // a machine asks right after it gets its lease
		w.pollLeases(now)
	}
	w.publish(ctx, now)
	return next
}

func (w *watch) sync(ctx context.Context, now time.Time) {
	select {
	case update := <-w.neighbours.updates():
		w.takeNeighbours(update, now)
	default:
	}
	w.applySettings(now)
	w.pollLeases(now)
	for _, a := range w.table.addrs {
		a.ptrDue = time.Time{} // there may be another server to ask
	}
	w.publish(ctx, now)
}

func (w *watch) publish(ctx context.Context, now time.Time) {
	devices := w.table.devices(w.applied.tableName)
	w.table.changed, w.table.regrouped = false, false
	if !slices.EqualFunc(devices, w.published, Device.equal) {
		w.published = devices
		w.opts.Publish(devices)
	}
	for _, s := range w.waiting {
		s.release()
	}
	w.waiting = nil
	w.startLookups(ctx, now)
}

func (w *watch) takeNeighbours(update neighbourUpdate, now time.Time) {
	if update.whole {
		clear(w.table.neighbours)
	}
	for _, n := range update.entries {
		w.table.setNeighbour(n.addr, n.mac, now)
	}
}

func (w *watch) applySettings(now time.Time) {
	old := w.applied
	w.applied = *w.settings.Load()
	w.table.changed = w.table.changed || w.applied.Tables != old.Tables
	if !slices.Equal(w.applied.Named, old.Named) {
		w.table.setNamed(w.applied.Named, now)
		w.nextSeek = time.Time{}
		w.seekNamed(now)
	}
	if !slices.Equal(w.applied.Leases, old.Leases) {
		w.files = nil
		for _, path := range w.applied.Leases {
			file := &leases.File{Path: path}
			file.Poll(w.opts.Log)
			w.files = append(w.files, file)
		}
		w.useLeases(now)
	}
}

func (w *watch) pollLeases(now time.Time) {
	w.nextPoll = now.Add(leasePoll)
	news := w.table.hasEndedLease(now)
	for _, file := range w.files {
		news = file.Poll(w.opts.Log) || news
	}
	if news {
		w.useLeases(now)
	}
}

func (w *watch) useLeases(now time.Time) {
	var sets []leases.Set
	for _, file := range w.files {
		sets = append(sets, file.Leases())
	}
	w.table.setLeases(sets, now)
}
