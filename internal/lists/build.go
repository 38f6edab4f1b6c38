package lists

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/dnsrelay/dnsrelay/hosts"
)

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
	if err := k.rebuild(batch); err != nil {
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

// rebuild builds the units that the updates touch, and joins the sets that hold
// them. An update that fails is left out, and the others go ahead.
func (k *Keeper) rebuild(updates []*update) error {
	next := nextTries{keeper: k, updates: map[*resource]*update{}, built: map[*unit]*hosts.Trie{}, reports: map[*entry]hosts.Report{}}
	for _, u := range updates {
		next.updates[u.resource] = u
	}
	for {
		failed, err := next.build()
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
		maps.DeleteFunc(next.built, func(un *unit, _ *hosts.Trie) bool { return un.reads(u.resource) })
	}
}

// nextTries are built beside the tries in force, which serve until commit.
type nextTries struct {
	keeper  *Keeper
	updates map[*resource]*update
	built   map[*unit]*hosts.Trie
	reports map[*entry]hosts.Report
	tries   Tries
}

// build returns, with an error, the updated entry that caused it, if one did.
func (next *nextTries) build() (failed *entry, err error) {
	k := next.keeper
	var memory int64
	for _, un := range k.units {
		if next.built[un] == nil && (un.trie == nil || slices.ContainsFunc(un.entries, next.updated)) {
			if failed, err := next.buildUnit(un); err != nil {
				return failed, err
			}
		}
		if memory += next.trie(un).Size(); memory > k.opts.maxMemory {
			return next.mostGrown(k.units...), fmt.Errorf("over the limit of %d MiB of memory for all rules", k.opts.maxMemory>>20)
		}
	}
	next.tries = k.Tries()
	for id, units := range k.members {
		if next.tries[id] == nil || slices.ContainsFunc(units, func(un *unit) bool { return next.built[un] != nil }) {
			if next.tries[id], err = next.join(units); err != nil {
				return next.mostGrown(units...), err
			}
		}
	}
	return nil, nil
}

func (next *nextTries) updated(e *entry) bool     { return next.updates[e.resource] != nil }
func (next *nextTries) trie(un *unit) *hosts.Trie { return cmp.Or(next.built[un], un.trie) }

func (next *nextTries) buildUnit(un *unit) (failed *entry, err error) {
	if !slices.ContainsFunc(un.entries, func(e *entry) bool { return next.updated(e) || e.trie != nil }) {
		return nil, nil
	}
	builder := new(hosts.Builder)
	for _, e := range un.entries {
		if err := next.keeper.ctx.Err(); err != nil {
			return nil, err
		}
		if next.updated(e) {
			if next.reports[e], err = next.read(builder, e); err != nil {
				return e, err
			}
		} else if e.trie != nil {
			if err := builder.Reuse(e.trie, e.name); err != nil {
				return next.mostGrown(un), err
			}
		}
	}
	next.built[un] = builder.Build()
	return nil, nil
}

func (next *nextTries) join(units []*unit) (*hosts.Trie, error) {
	var tries []*hosts.Trie
	for _, un := range units {
		if trie := next.trie(un); trie != nil {
			tries = append(tries, trie)
		}
	}
	if tries == nil {
		return nil, nil
	}
	return hosts.Join(tries...)
}

// mostGrown returns the updated entry to refuse when units together pass a limit.
func (next *nextTries) mostGrown(units ...*unit) (grown *entry) {
	var most int64
	for _, un := range units {
		growth := next.trie(un).Size() - un.trie.Size()
		for _, e := range un.entries {
			if next.updated(e) && (grown == nil || growth > most || growth == most && next.updates[e.resource].size > next.updates[grown.resource].size) {
				grown, most = e, growth
			}
		}
	}
	return grown
}

func (next *nextTries) read(builder *hosts.Builder, e *entry) (hosts.Report, error) {
	text, err := next.keeper.openText(next.updates[e.resource], e.name)
	if err != nil {
		return hosts.Report{}, err
	}
	defer text.close()
	report, err := e.Kind.add(builder, e.name, text)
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

// commit puts the new tries in force. It also points every entry of a rebuilt unit
// at its new trie, so that the old one can be collected.
func (next *nextTries) commit() {
	k := next.keeper
	k.mu.Lock()
	defer k.mu.Unlock()
	k.tries = next.tries
	for un, trie := range next.built {
		un.trie = trie
		for _, e := range un.entries {
			if next.updated(e) {
				e.rules = rules{trie, next.reports[e]}
			} else if e.trie != nil {
				e.trie = trie
			}
		}
	}
	for res, u := range next.updates {
		res.version, res.err = u.version, nil
	}
}
