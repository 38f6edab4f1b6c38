// Package lists keeps tables and lists in force: it reads files and follows
// their changes, downloads URLs and refreshes them, and builds the tries.
//
// A source that is broken, missing or unreachable keeps its last good rules.
// They are copied from the old trie, so no text stays in memory.
package lists

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/state"
)

const defaultRefresh = 24 * time.Hour

// Options are the settings of a [Keeper]. All are optional.
type Options struct {
	State    *state.Dir    // keeps downloads across restarts
	ReadOnly bool          // saved copies are read, and nothing is written
	Refresh  time.Duration // the age at which a download is due again; 24 hours if zero
	Logger   *slog.Logger  // told of what changes or fails, but not of what Open loads

	// Progress is told of loads and downloads that take long, one call at a time.
	Progress func(Progress)

	// Previous is the Keeper that this one replaces. Sources that both have stay
	// in force. It may still be running, and the caller closes it.
	Previous *Keeper
}

// An Error is why a source stopped [Open]. Its text names the source.
type Error struct {
	Source Source
	Err    error
}

func (e *Error) Error() string { return e.Source.Name() + ": " + e.Err.Error() }
func (e *Error) Unwrap() error { return e.Err }

// A Keeper holds one trie for each set. It is safe for concurrent use.
type Keeper struct {
	opts    Options
	log     *slog.Logger
	sets    []SetID
	entries []*entry
	members map[SetID][]*entry // of each set, in order
	origins []*origin

	ctx     context.Context // ends at Close
	cancel  context.CancelFunc
	running sync.WaitGroup
	garbage chan struct{} // signals that there is memory to return

	telling  sync.Mutex // held while calling opts.Progress
	building sync.Mutex // held from the start of a rebuild until onChange returns

	mu       sync.Mutex // guards these, entries' rules, and origins' version and err
	tries    Tries
	queue    []*update
	onChange func(Tries)
}

// Open reads the files and the saved copies of downloads, and never uses the
// network. A bad URL or a file that cannot be used is an [*Error], unless the
// previous Keeper has rules from that file. The IDs of the sets must differ.
func Open(sets []Set, opts Options) (*Keeper, error) {
	previous := opts.Previous
	opts.Previous = nil // or every Keeper would hold all before it
	opts.Refresh = cmp.Or(opts.Refresh, defaultRefresh)
	k := &Keeper{
		opts:    opts,
		log:     cmp.Or(opts.Logger, slog.New(slog.DiscardHandler)),
		tries:   Tries{},
		members: map[SetID][]*entry{},
		garbage: make(chan struct{}, 1),
	}
	if err := k.plan(sets); err != nil {
		return nil, err
	}
	if previous != nil {
		k.inherit(previous)
	}
	k.nameEntries()
	k.ctx, k.cancel = context.WithCancel(context.Background())
	if err := k.load(); err != nil {
		k.cancel()
		return nil, err
	}
	return k, nil
}

// plan gives each distinct location an origin, and each distinct source an entry.
func (k *Keeper) plan(sets []Set) error {
	origins, entries := map[string]*origin{}, map[Source]*entry{}
	for _, set := range sets {
		k.sets = append(k.sets, set.ID)
		for _, source := range set.Sources {
			o := origins[source.Location]
			if o == nil {
				o = &origin{location: source.Location}
				if IsURL(o.location) {
					var err error
					if o.url, err = parseURL(o.location); err != nil {
						return &Error{source, err}
					}
				}
				origins[o.location], k.origins = o, append(k.origins, o)
			}
			e := entries[source]
			if e == nil {
				e = &entry{Source: source, origin: o}
				entries[source], k.entries, o.entries = e, append(k.entries, e), append(o.entries, e)
			}
			if !slices.Contains(e.sets, set.ID) {
				e.sets, k.members[set.ID] = append(e.sets, set.ID), append(k.members[set.ID], e)
			}
		}
	}
	return nil
}

// inherit takes over the rules of the sources that previous has too, with the
// names by which its tries know them.
func (k *Keeper) inherit(previous *Keeper) {
	previous.mu.Lock()
	defer previous.mu.Unlock()
	for _, old := range previous.entries {
		i := slices.IndexFunc(k.entries, func(e *entry) bool { return e.Source == old.Source })
		if i < 0 || old.holder == nil {
			continue
		}
		e := k.entries[i]
		if slices.ContainsFunc(e.origin.entries, func(other *entry) bool { return other.name == old.name && clash(e, other) }) {
			continue
		}
		e.name, e.rules = old.name, old.rules
		e.origin.version, e.origin.err = old.origin.version, old.origin.err
		e.origin.version.saved = old.origin.version.saved && previous.opts.State == k.opts.State
	}
}

// load builds the first tries.
func (k *Keeper) load() error {
	var updates []*update
	for _, o := range k.origins {
		var u *update
		switch {
		case o.url != nil && !o.complete():
			u = k.restore(o)
		case o.url == nil && !o.complete():
			var err error
			if u, err = k.firstRead(o); err != nil {
				return &Error{o.entries[0].Source, err}
			}
			u.required = true
		case o.url == nil:
			u = k.reread(o)
		}
		if u != nil {
			updates = append(updates, u)
		}
	}
	if err := k.rebuild(updates, true); err != nil {
		return err
	}
	for _, u := range updates {
		if u.err != nil && u.origin.url != nil {
			k.warnDamaged(u.origin, u.err)
		} else if u.err != nil && !errors.Is(u.err, errUnsettled) {
			k.fail(u.origin, u.err)
		}
	}
	return nil
}

// Tries returns the tries in force.
func (k *Keeper) Tries() Tries {
	k.mu.Lock()
	defer k.mu.Unlock()
	return maps.Clone(k.tries)
}

// Start begins to download, refresh and watch, and is called at most once. Each
// change is given to onChange, one call at a time, which must let go of the
// tries that it replaces and must not call Close.
func (k *Keeper) Start(network Network, onChange func(Tries)) {
	k.mu.Lock()
	k.onChange = onChange
	k.mu.Unlock()
	if len(k.origins) == 0 {
		return
	}
	var files []*watchedFile
	for _, o := range k.origins {
		if v, _ := k.inForce(o); o.url != nil {
			k.running.Go(func() { k.keepFresh(o, network) })
		} else if !v.pipe {
			files = append(files, &watchedFile{origin: o})
		}
	}
	if len(files) > 0 {
		k.running.Go(func() { k.watch(files) })
	}
	k.running.Go(k.pruneCopies)
	k.running.Go(k.returnMemory)
}

// Fetch tries each URL once, however fresh its copy, and waits for them all. It
// is used instead of Start. The failures are in its error and in [Keeper.Status].
func (k *Keeper) Fetch(ctx context.Context, network Network) error {
	errs := make([]error, len(k.origins))
	var fetching sync.WaitGroup
	for i, o := range k.origins {
		if o.url == nil {
			continue
		}
		fetching.Go(func() {
			if err := k.refresh(ctx, &remote{origin: o, network: network}); err != nil {
				errs[i] = fmt.Errorf("%s: %w", o.name(), err)
			}
		})
	}
	fetching.Wait()
	return errors.Join(errs...)
}

// Close stops all work and waits for it. The tries stay valid.
func (k *Keeper) Close() {
	k.cancel()
	k.running.Wait()
}

// inForce returns the version of o, and whether all its entries have it.
func (k *Keeper) inForce(o *origin) (v version, complete bool) {
	k.mu.Lock()
	defer k.mu.Unlock()
	return o.version, o.complete()
}

// fail records why o could not be updated, and says so unless that is known.
func (k *Keeper) fail(o *origin, err error) {
	if k.ctx.Err() != nil {
		return
	}
	k.mu.Lock()
	known := o.err != nil && o.err.Error() == err.Error()
	o.err = err
	complete := o.complete()
	k.mu.Unlock()
	switch {
	case known:
	case o.url == nil:
		k.log.Warn("cannot reload a file, so its old rules stay", "source", o.name(), "error", err)
	case complete:
		k.log.Warn("cannot refresh a list, so its last good copy stays", "source", o.name(), "error", err)
	default:
		k.log.Warn("cannot download a list, so it is not in force yet", "source", o.name(), "error", err)
	}
}

// confirm records that the text in force is current.
func (k *Keeper) confirm(o *origin, v version) {
	k.mu.Lock()
	failed := o.err != nil
	o.version, o.err = v, nil
	k.mu.Unlock()
	if failed {
		k.log.Info("a source is readable again, and unchanged", "source", o.name())
	}
}

// sleep reports false if Close cut it short.
func (k *Keeper) sleep(d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-k.ctx.Done():
		return false
	}
}
