package lists

import (
	"cmp"
	"errors"
	"io"
	"runtime/debug"
	"slices"
	"strings"
	"time"

	"github.com/dnsrelay/dnsrelay/hosts"
)

// releaseDelay gives queries under way time to finish with a replaced trie.
const releaseDelay = 10 * time.Second

var errNoRules = errors.New("it holds no rules")

// An update is new text for a resource.
type update struct {
	resource *resource
	open     func() (io.ReadCloser, error)
	size     int64
	version  version // complete once the text has been read
	required bool    // there are no old rules to fall back on

	err error // why it was refused
}

// apply puts updates in force, or sets their err. Those that arrive during a
// rebuild share the next one.
func (k *Keeper) apply(updates ...*update) {
	k.mu.Lock()
	k.queue = append(k.queue, updates...)
	k.mu.Unlock()

	k.buildMu.Lock()
	defer k.buildMu.Unlock()
	k.mu.Lock()
	batch, onChange := k.queue, k.onChange
	k.queue = nil
	k.mu.Unlock()
	if len(batch) == 0 {
		return
	}
	defer k.noteGarbage()
	if err := k.rebuild(batch, false); err != nil {
		for _, u := range batch {
			u.err = cmp.Or(u.err, err)
		}
	}
	batch = slices.DeleteFunc(batch, func(u *update) bool { return u.err != nil })
	if len(batch) > 0 && onChange != nil && k.ctx.Err() == nil {
		onChange(k.Tries())
		for _, u := range batch {
			for _, e := range u.resource.entries {
				Status{Name: e.name, Kind: e.Kind, Report: e.report}.LogLoaded(k.log)
			}
		}
	}
}

// rebuild replaces the tries of all sets, or of those that the updates touch. An
// update that fails leaves part of its rules in the builder, so the work starts
// over without it.
func (k *Keeper) rebuild(updates []*update, all bool) error {
	next := nextTries{keeper: k, updates: map[*resource]*update{}}
	for _, u := range updates {
		next.updates[u.resource] = u
	}
	for {
		failed, err := next.build(all)
		if err == nil {
			next.commit()
			return nil
		}
		if failed == nil {
			return err
		}
		u := next.updates[failed.resource]
		if u.required {
			return &Error{failed.Source, err}
		}
		u.err = err
		delete(next.updates, u.resource)
	}
}

// nextTries are built beside the tries in force, which serve until commit.
type nextTries struct {
	keeper  *Keeper
	updates map[*resource]*update
	tries   Tries
	rules   map[*entry]rules // of the entries in the tries built so far
}

// build returns, with an error, the updated entry that caused it, if one did.
func (next *nextTries) build(all bool) (failed *entry, err error) {
	next.tries, next.rules = next.keeper.Tries(), map[*entry]rules{}
	for _, id := range next.keeper.sets {
		if set := next.keeper.members[id]; all || slices.ContainsFunc(set, next.updated) {
			if next.tries[id], failed, err = next.buildSet(set); err != nil {
				return failed, err
			}
		}
	}
	return nil, nil
}

func (next *nextTries) updated(e *entry) bool { return next.updates[e.resource] != nil }

func (next *nextTries) buildSet(set []*entry) (trie *hosts.Trie, failed *entry, err error) {
	builder, added := new(hosts.Builder), map[*entry]rules{}
	for _, e := range set {
		if err := next.keeper.ctx.Err(); err != nil {
			return nil, nil, err
		}
		r, built := next.rules[e]
		if !built {
			r = e.rules
		}
		switch {
		case next.updated(e) && !built:
			if r.report, err = next.read(builder, e); err != nil {
				return nil, e, err
			}
		case r.trie == nil:
			continue
		default:
			if err := builder.Reuse(r.trie, e.name); err != nil {
				// These rules fitted before, so an update must have used up the limit.
				return nil, next.largestUpdate(set), err
			}
		}
		added[e] = r
	}
	if len(added) == 0 {
		return nil, nil, nil
	}
	trie = builder.Build()
	for e, r := range added {
		next.rules[e] = rules{trie, r.report}
	}
	return trie, nil, nil
}

func (next *nextTries) largestUpdate(set []*entry) (largest *entry) {
	for _, e := range set {
		if next.updated(e) && (largest == nil || next.updates[e.resource].size > next.updates[largest.resource].size) {
			largest = e
		}
	}
	return largest
}

func (next *nextTries) read(builder *hosts.Builder, e *entry) (hosts.Report, error) {
	u := next.updates[e.resource]
	text, err := u.open()
	if err != nil {
		return hosts.Report{}, err
	}
	defer text.Close()
	metered := next.keeper.meter(text, Progress{Source: e.name, Total: u.size})
	defer metered.finish()
	report, err := e.Kind.add(builder, e.name, metered)
	switch {
	case errors.Is(err, errChanged):
		return report, errChanged
	case err != nil:
		return report, errors.New(strings.TrimPrefix(err.Error(), e.name+": "))
	case report.Rules == 0 && e.resource.url != nil:
		return report, errNoRules
	case e.resource.url != nil && report.Skipped > report.Rules && report.Rules < e.report.Rules/10:
		return report, errors.New("it is mostly not a list, like an error message")
	}
	return report, nil
}

// commit puts the new tries in force. It also points every entry of a rebuilt set
// at its new trie, so that the old one can be collected.
func (next *nextTries) commit() {
	k := next.keeper
	k.mu.Lock()
	defer k.mu.Unlock()
	k.tries = next.tries
	for e, r := range next.rules {
		e.rules = r
	}
	for res, u := range next.updates {
		res.version, res.err = u.version, nil
	}
}

func (k *Keeper) noteGarbage() {
	select {
	case k.garbage <- struct{}{}:
	default:
	}
}

// releaseMemory gives replaced tries back to the system. Left alone, the runtime
// would keep them until the heap had doubled, which an idle relay's never does.
func (k *Keeper) releaseMemory() {
	again := time.After(releaseDelay) // to free the garbage of Open, and the previous Keeper's tries
	for {
		select {
		case <-k.garbage:
			again = time.After(releaseDelay)
		case <-again:
		case <-k.ctx.Done():
			return
		}
		debug.FreeOSMemory()
	}
}
