// Package lists keeps tables and lists in force: it reads files and follows
// their changes, downloads URLs and refreshes them, and builds the tries.
//
// A source that is broken, missing or unreachable keeps its last good rules.
// They stay in their trie, so no text stays in memory.
package lists

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net/url"
	"slices"
	"sync"
	"time"

	"github.com/dnsrelay/dnsrelay/hosts"
	"github.com/dnsrelay/dnsrelay/internal/state"
)

const defaultRefresh = 24 * time.Hour

// Options are the settings of a [Keeper]. All are optional.
type Options struct {
	State    *state.Dir    // keeps downloads across restarts
	ReadOnly bool          // saved copies are read, and nothing is written
	Refresh  time.Duration // the age at which a download is due again; 24 hours if zero
	Logger   *slog.Logger  // logs what changes or fails, but not what Open loads

	// SkipUnusable lets Open go on without a file that is missing or broken. Its rules
	// come into force once it can be read.
	SkipUnusable bool

	// Progress is called during loads and downloads that take long, one call at a time.
	Progress func(Progress)

	// Previous is the Keeper that this one replaces. Sources that both have stay
	// in force. It may still be running, and the caller closes it.
	Previous *Keeper

	maxMemory int64 // lowered by tests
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
	opts      Options
	log       *slog.Logger
	entries   []*entry
	units     []*unit
	members   map[SetID][]*unit // of each set, in order
	resources []*resource

	ctx     context.Context // ends at Close
	cancel  context.CancelFunc
	running sync.WaitGroup
	garbage chan struct{} // signals that there is memory to return

	progressMu sync.Mutex // held while calling opts.Progress
	buildMu    sync.Mutex // held from the start of a rebuild until onChange returns

	mu       sync.Mutex // guards these, units' tries, entries' rules, and resources' version and err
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
	opts.maxMemory = cmp.Or(opts.maxMemory, maxMemory)
	k := &Keeper{
		opts:    opts,
		log:     cmp.Or(opts.Logger, slog.New(slog.DiscardHandler)),
		tries:   Tries{},
		members: map[SetID][]*unit{},
		garbage: make(chan struct{}, 1),
	}
	if err := k.addSets(sets); err != nil {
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

// addSets gives each distinct location a resource, and each distinct source an entry.
func (k *Keeper) addSets(sets []Set) error {
	resources, entries := map[string]*resource{}, map[Source]*entry{}
	for _, set := range sets {
		var members []*entry
		for _, source := range set.Sources {
			key := source.resourceKey()
			res := resources[key]
			if res == nil {
				res = &resource{location: key, added: source.Added}
				if source.URL() != "" || source.Added {
					var err error
					if res.url, err = parseURL(source.URL()); err != nil {
						return &Error{source, err}
					}
				}
				resources[res.location], k.resources = res, append(k.resources, res)
			}
			e := entries[source]
			if e == nil {
				e = &entry{Source: source, resource: res}
				entries[source], k.entries, res.entries = e, append(k.entries, e), append(res.entries, e)
			}
			if !slices.Contains(e.sets, set.ID) {
				e.sets, members = append(e.sets, set.ID), append(members, e)
			}
		}
		k.members[set.ID] = k.unitsFor(members)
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
		if i < 0 || old.trie == nil {
			continue
		}
		e := k.entries[i]
		if slices.ContainsFunc(e.resource.entries, func(other *entry) bool { return other.name == old.name && needDistinctNames(e, other) }) {
			continue
		}
		e.name, e.rules = old.name, old.rules
		e.resource.version, e.resource.err = old.resource.version, old.resource.err
		e.resource.version.saved = old.resource.version.saved && previous.opts.State == k.opts.State
	}
	for _, un := range k.units {
		un.inherit(previous.units)
	}
}

// load builds the first tries.
func (k *Keeper) load() error {
	var updates []*update
	for _, res := range k.resources {
		var u *update
		switch {
		case res.url != nil && !res.allLoaded():
			u = k.restore(res)
		case res.url == nil && !res.allLoaded():
			var err error
			switch u, err = k.firstRead(res); {
			case err == nil:
				u.required = !k.opts.SkipUnusable
			case k.opts.SkipUnusable:
				k.fail(res, err)
			default:
				return &Error{res.entries[0].Source, err}
			}
		case res.url == nil:
			u = k.reread(res)
		}
		if u != nil {
			updates = append(updates, u)
		}
	}
	if err := k.rebuild(updates); err != nil {
		return err
	}
	for _, u := range updates {
		if u.err != nil && u.resource.url != nil {
			k.warnDamaged(u.resource, u.err)
		} else if u.err != nil && !errors.Is(u.err, errChanged) {
			k.fail(u.resource, u.err)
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
// change is given to onChange, one call at a time, which must drop its references
// to the tries that are replaced and must not call Close.
func (k *Keeper) Start(network Network, onChange func(Tries)) {
	k.mu.Lock()
	k.onChange = onChange
	k.mu.Unlock()
	if len(k.resources) == 0 {
		return
	}
	var files []*watchedFile
	for _, res := range k.resources {
		if v, _ := k.currentVersion(res); res.url != nil {
			k.running.Go(func() { k.refreshLoop(res, network) })
		} else if !v.pipe {
			files = append(files, &watchedFile{resource: res})
		}
	}
	if len(files) > 0 {
		k.running.Go(func() { k.watch(files) })
	}
	k.running.Go(k.pruneCopies)
	k.running.Go(k.releaseMemory)
}

// Fetch downloads each URL once, however fresh its copy, and waits for them all. It
// is used instead of Start. The failures are in its error and in [Keeper.Status].
func (k *Keeper) Fetch(ctx context.Context, network Network) error {
	errs := make([]error, len(k.resources))
	var fetching sync.WaitGroup
	for i, res := range k.resources {
		if res.url == nil {
			continue
		}
		fetching.Go(func() {
			if err := k.refresh(ctx, &downloadState{resource: res, network: network}); err != nil {
				errs[i] = fmt.Errorf("%s: %w", res.name(), err)
			}
		})
	}
	fetching.Wait()
	return errors.Join(errs...)
}

// FetchOne is [Keeper.Fetch] for one of its sources, which is at a URL. A failure is only returned.
func (k *Keeper) FetchOne(ctx context.Context, network Network, source Source) error {
	i := slices.IndexFunc(k.entries, func(e *entry) bool { return e.Source == source })
	return k.attempt(ctx, &downloadState{resource: k.entries[i].resource, network: network})
}

// Close stops all work and waits for it. The tries stay valid.
func (k *Keeper) Close() {
	k.cancel()
	k.running.Wait()
}

// currentVersion returns the version of res, and whether all its entries have rules in force.
func (k *Keeper) currentVersion(res *resource) (v version, allLoaded bool) {
	k.mu.Lock()
	defer k.mu.Unlock()
	return res.version, res.allLoaded()
}

// fail records why res could not be updated, and logs it unless it is the same error as before.
func (k *Keeper) fail(res *resource, err error) {
	if k.ctx.Err() != nil {
		return
	}
	k.mu.Lock()
	known := res.err != nil && res.err.Error() == err.Error()
	res.err = err
	allLoaded := res.allLoaded()
	k.mu.Unlock()
	switch {
	case known:
	case res.url == nil && !allLoaded:
		k.log.Error("cannot use a file, so the relay runs without its rules until it is back", "source", res.name(), "error", err)
	case res.url == nil:
		k.log.Warn("cannot reload a file, so its old rules stay", "source", res.name(), "error", err)
	case allLoaded:
		k.log.Warn("cannot refresh a list, so its last good copy stays", "source", res.name(), "error", err)
	default:
		k.log.Warn("cannot download a list, so it is not in force yet", "source", res.name(), "error", err)
	}
}

// confirm records that the text in force is current.
func (k *Keeper) confirm(res *resource, v version) {
	k.mu.Lock()
	failed := res.err != nil
	res.version, res.err = v, nil
	k.mu.Unlock()
	if failed {
		k.log.Info("a source is readable again, and unchanged", "source", res.name())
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

// A resource is a file or a URL. It is read or downloaded once, however many
// entries use it.
type resource struct {
	location string // a file's path, or else a key
	added    bool
	url      *url.URL // nil for a file
	entries  []*entry

	version version // of the text in force
	err     error
}

func (res *resource) name() string { return res.entries[0].name }

// allLoaded reports whether every entry of res has rules in force.
func (res *resource) allLoaded() bool {
	return !slices.ContainsFunc(res.entries, func(e *entry) bool { return e.trie == nil })
}

// A version identifies the text of a resource.
type version struct {
	loaded time.Time

	file fileVersion
	pipe bool

	digest     digest
	validators validators
	saved      bool // the state directory has this text
}

// An entry is a Source within a Keeper: a resource read as one Kind.
type entry struct {
	Source
	resource *resource
	name     string
	sets     []SetID // those that hold it
	rules
}

// rules are what an entry has in force.
type rules struct {
	trie   *hosts.Trie // a trie that has them; nil if there are none yet
	report hosts.Report
}
