package relay

import (
	"errors"
	"fmt"
	"runtime/debug"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/inspect"
	"github.com/dnsrelay/dnsrelay/internal/lists"
	"github.com/dnsrelay/dnsrelay/internal/policy"
	"github.com/dnsrelay/dnsrelay/internal/rules"
)

const maxAddedLists = 32

// Lists returns the tables and lists, as [Relay.Status] has them.
func (r *Relay) Lists() api.Lists {
	return api.Lists{Lists: r.statusInMemory().Lists, Saved: r.rules.Saved()}
}

// Catalogue returns the lists that can be added by name.
func (r *Relay) Catalogue() api.Catalogue { return inspect.Catalogue() }

// AddList returns once a list is downloaded, stored and in force for everyone. After an error nothing has changed.
func (r *Relay) AddList(text string, allow bool) (api.Change, error) {
	list, err := policy.ParseAdded(text, allow)
	if err != nil {
		return api.Change{}, err
	}
	r.reloading.Lock()
	defer r.reloading.Unlock()
	g, source, stored := r.current(), policy.AddedSource(list), r.rules.State().Lists
	everyones := &config.Config{Blocklists: g.Config.Blocklists, Allowlists: g.Config.Allowlists, ListPlaces: g.Config.ListPlaces}
	if place := policy.WhereSet(everyones, func(s lists.Source) bool { return s.URL() == source.URL() }); place != "" {
		return api.Change{}, fmt.Errorf("%s is set already, at %s", source.Name(), place)
	}
	switch {
	case slices.Contains(stored, rules.List{Location: list.Location, Allow: !allow}):
		return api.Change{}, fmt.Errorf("%s was added as the other kind of list; remove it first", source.Name())
	case len(stored) >= maxAddedLists && !slices.Contains(stored, list):
		return api.Change{}, fmt.Errorf("%d lists can be added at most; remove one, or put more in the config file", maxAddedLists)
	}
	next, err := r.changeLists(func(all []rules.List) []rules.List {
		if slices.Contains(all, list) {
			return all
		}
		return append(all, list)
	}, func(next *policy.Generation) error { return next.FetchAdded(r.serving, list, r.resolver) })
	if err != nil {
		return api.Change{}, err
	}
	all := next.Lists.Status()
	added := all[slices.IndexFunc(all, func(s lists.Status) bool { return s.Describes(source) })]
	added.LogLoaded(r.log.Logger)
	count := humanize.Comma(int64(added.Report.Rules)) + " " + english.PluralWord(added.Report.Rules, "rule", "")
	return r.changed(fmt.Sprintf("The %s %s is in force, with %s.", added.Kind, added.Name, count), added.Warnings()...), nil
}

// RemoveList removes a list that was added, by its name in [Relay.Lists] or as it was given.
func (r *Relay) RemoveList(text string) (api.Change, error) {
	r.reloading.Lock()
	defer r.reloading.Unlock()
	text = strings.TrimSpace(text)
	g := r.current()
	all := g.Lists.Status()
	given := policy.AddedSource(rules.List{Location: text}).URL()
	isMeant := func(s lists.Source) bool {
		return s.Location == text || given != "" && s.URL() == given ||
			slices.ContainsFunc(all, func(status lists.Status) bool { return status.Name == text && status.Describes(s) })
	}
	stored := r.rules.State().Lists
	i := slices.IndexFunc(stored, func(list rules.List) bool { return isMeant(policy.AddedSource(list)) })
	place := policy.WhereSet(g.Config, isMeant)
	switch {
	case i < 0 && place != "":
		return api.Change{}, fmt.Errorf("that list is set at %s, and can be removed only there", place)
	case i < 0:
		return api.Change{}, errors.New(`there is no such list; "dnsrelay lists" shows their names`)
	}
	_, err := r.changeLists(func(all []rules.List) []rules.List {
		return slices.DeleteFunc(all, func(list rules.List) bool { return list == stored[i] })
	}, func(*policy.Generation) error { return nil })
	if err != nil {
		return api.Change{}, err
	}
	source := policy.AddedSource(stored[i])
	change := r.changed(fmt.Sprintf("The %s %s is removed.", source.Kind, source.Name()))
	if place != "" {
		change.Warnings = append(change.Warnings, "it is also set at "+place+", which stays in force")
	}
	return change, nil
}

// changeLists opens the edited lists beside those in force, and if prepare succeeds,
// stores them and puts them in force. The caller holds r.reloading.
func (r *Relay) changeLists(edit func([]rules.List) []rules.List, prepare func(*policy.Generation) error) (*policy.Generation, error) {
	if !r.Ready() {
		return nil, errStopping
	}
	old := r.current()
	next, err := old.WithAdded(policy.OpenOptions{Log: r.log, State: r.state, Added: edit(slices.Clone(r.rules.State().Lists))})
	if err != nil {
		return nil, err
	}
	if err = prepare(next); err == nil {
		err = r.changeRules(func(s *rules.State) error { s.Lists = edit(s.Lists); return nil })
	}
	if err != nil {
		next.Lists.Close()
		return nil, err
	}
	old.Lists.Close() // or a late change would bring the old lists back

	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.Ready() { // the change is stored, for the next start
		next.Lists.Close()
		return next, nil
	}
	r.publisher.publishTries(next.Lists.Tries())
	r.generation = next
	next.Lists.Start(next.ListNetwork(r.resolver), r.publisher.publishTries)
	if len(next.Lists.Status()) == 0 { // a keeper with sources frees the old tries' memory by itself
		r.retiring.Go(debug.FreeOSMemory)
	}
	return next, nil
}
