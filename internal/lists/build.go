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

// lingering is how long queries in flight may hold on to a replaced trie.
const lingering = 10 * time.Second

var errNoRules = errors.New("it holds no rules")

// An update is new text for an origin.
type update struct {
	origin   *origin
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

	k.building.Lock()
	defer k.building.Unlock()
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
			k.logLoaded(u.origin)
		}
	}
}

func (k *Keeper) logLoaded(o *origin) {
	for _, e := range o.entries {
		Status{Name: e.name, Kind: e.Kind, Report: e.report}.LogLoaded(k.log)
	}
}

// rebuild replaces the tries of all sets, or of those that the updates touch. An
// update that fails spoils its builder, so the work starts over without it.
func (k *Keeper) rebuild(updates []*update, all bool) error {
	d := draft{keeper: k, updates: map[*origin]*update{}}
	for _, u := range updates {
		d.updates[u.origin] = u
	}
	for {
		culprit, err := d.build(all)
		if err == nil {
			d.commit()
			return nil
		}
		if culprit == nil {
			return err
		}
		u := d.updates[culprit.origin]
		if u.required {
			return &Error{culprit.Source, err}
		}
		u.err = err
		delete(d.updates, u.origin)
	}
}

// A draft is the next tries, built aside.
type draft struct {
	keeper  *Keeper
	updates map[*origin]*update
	tries   Tries
	rules   map[*entry]rules // of the entries in the tries built so far
}

// build returns, with an error, the updated entry that is to blame, if any is.
func (d *draft) build(all bool) (culprit *entry, err error) {
	d.tries, d.rules = d.keeper.Tries(), map[*entry]rules{}
	for _, id := range d.keeper.sets {
		if set := d.keeper.members[id]; all || slices.ContainsFunc(set, d.updated) {
			if d.tries[id], culprit, err = d.buildSet(set); err != nil {
				return culprit, err
			}
		}
	}
	return nil, nil
}

func (d *draft) updated(e *entry) bool { return d.updates[e.origin] != nil }

func (d *draft) buildSet(set []*entry) (trie *hosts.Trie, culprit *entry, err error) {
	builder, added := new(hosts.Builder), map[*entry]rules{}
	for _, e := range set {
		if err := d.keeper.ctx.Err(); err != nil {
			return nil, nil, err
		}
		r, built := d.rules[e]
		if !built {
			r = e.rules
		}
		switch {
		case d.updated(e) && !built:
			if r.report, err = d.read(builder, e); err != nil {
				return nil, e, err
			}
		case r.holder == nil:
			continue
		default:
			if err := builder.Reuse(r.holder, e.name); err != nil {
				// These rules fitted before, so what is new has used up a limit.
				return nil, d.largestUpdate(set), err
			}
		}
		added[e] = r
	}
	if len(added) == 0 {
		return nil, nil, nil
	}
	trie = builder.Build()
	for e, r := range added {
		d.rules[e] = rules{trie, r.report}
	}
	return trie, nil, nil
}

func (d *draft) largestUpdate(set []*entry) (largest *entry) {
	for _, e := range set {
		if d.updated(e) && (largest == nil || d.updates[e.origin].size > d.updates[largest.origin].size) {
			largest = e
		}
	}
	return largest
}

func (d *draft) read(builder *hosts.Builder, e *entry) (hosts.Report, error) {
	u := d.updates[e.origin]
	text, err := u.open()
	if err != nil {
		return hosts.Report{}, err
	}
	defer text.Close()
	metered := d.keeper.meter(text, Progress{Source: e.name, Total: u.size})
	defer metered.finish()
	report, err := e.Kind.add(builder, e.name, metered)
	switch {
	case errors.Is(err, errUnsettled):
		return report, errUnsettled
	case err != nil:
		return report, errors.New(strings.TrimPrefix(err.Error(), e.name+": "))
	case report.Rules == 0 && e.origin.url != nil:
		return report, errNoRules
	case e.origin.url != nil && report.Skipped > report.Rules && report.Rules < e.report.Rules/10:
		return report, errors.New("it is mostly not a list, like an error message")
	}
	return report, nil
}

// commit also moves every entry of a rebuilt set to a new holder, so that
// nothing refers to the old tries.
func (d *draft) commit() {
	k := d.keeper
	k.mu.Lock()
	defer k.mu.Unlock()
	k.tries = d.tries
	for e, r := range d.rules {
		e.rules = r
	}
	for o, u := range d.updates {
		o.version, o.err = u.version, nil
	}
}

func (k *Keeper) noteGarbage() {
	select {
	case k.garbage <- struct{}{}:
	default:
	}
}

// returnMemory gives replaced tries back to the system. Left alone, the runtime
// would keep them until the heap had doubled, which an idle relay's never does.
func (k *Keeper) returnMemory() {
	again := time.After(lingering) // for what Open left, and the previous Keeper
	for {
		select {
		case <-k.garbage:
			again = time.After(lingering)
		case <-again:
		case <-k.ctx.Done():
			return
		}
		debug.FreeOSMemory()
	}
}
