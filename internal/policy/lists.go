package policy

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/dustin/go-humanize"

	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/lists"
)

var globalSet = lists.SetID{Owner: lists.Everyone}

// ClientSet names the lists of a client by its first match, since two clients may share a name but not a match.
func ClientSet(client config.Client) lists.SetID {
	return lists.SetID{Owner: lists.Client, Name: client.Match[0].String()}
}

// scheduleSet names the lists of a client's schedule number i.
func scheduleSet(client config.Client, i int) lists.SetID {
	return lists.SetID{Owner: lists.Client, Name: fmt.Sprint(client.Match[0], " schedule ", i)}
}

func routeSet(route config.Route) lists.SetID {
	return lists.SetID{Owner: lists.Route, Name: route.ID()}
}

func listSets(cfg *config.Config, added []lists.Source) []lists.Set {
	filters := func(block, allow []string) []lists.Source {
		return slices.Concat(sources(lists.Blocklist, block), sources(lists.Allowlist, allow))
	}
	sets := []lists.Set{{ID: globalSet, Sources: slices.Concat(sources(lists.Table, cfg.Hosts), filters(cfg.Blocklists, cfg.Allowlists), added)}}
	for _, client := range cfg.Clients {
		sets = append(sets, lists.Set{ID: ClientSet(client), Sources: filters(client.Blocklists, client.Allowlists)})
		for i, schedule := range client.Schedules {
			sets = append(sets, lists.Set{ID: scheduleSet(client, i), Sources: sources(lists.Blocklist, schedule.Blocklists)})
		}
	}
	for _, route := range cfg.Routes {
		// Routes with the same lists have one ID, and share their set.
		if id := routeSet(route); !slices.ContainsFunc(sets, func(s lists.Set) bool { return s.ID == id }) {
			sets = append(sets, lists.Set{ID: id, Sources: sources(lists.Names, route.Lists)})
		}
	}
	return sets
}

// Sources returns every table and list of the settings.
func Sources(cfg *config.Config) (all []lists.Source) {
	for _, set := range listSets(cfg, nil) {
		all = append(all, set.Sources...)
	}
	return all
}

func sources(kind lists.Kind, locations []string) (set []lists.Source) {
	for _, location := range locations {
		set = append(set, lists.Source{Kind: kind, Location: location})
	}
	return set
}

// openLists reads the files and the saved copies. previous may be nil.
func openLists(cfg *config.Config, opts OpenOptions, previous *lists.Keeper) (*lists.Keeper, error) {
	log := opts.Log
	keeper, err := lists.Open(listSets(cfg, addedSources(opts)), lists.Options{
		State: opts.State, ReadOnly: opts.ReadOnly, SkipUnusable: opts.SkipUnusable, Previous: previous,
		Refresh: cfg.ListRefresh, Logger: log.Logger, Progress: func(p lists.Progress) { log.Status(progressText(p)) },
	})
	if bad, ok := errors.AsType[*lists.Error](err); ok {
		var hint string
		if bad.Source.Kind != lists.Table && errors.Is(err, fs.ErrNotExist) {
			hint = config.SuggestList(bad.Source.Location)
		}
		return nil, fmt.Errorf("cannot use the %s %w%s", bad.Source.Kind, err, hint)
	}
	return keeper, err
}

func progressText(p lists.Progress) string {
	verb, done := "reading", humanize.IBytes(uint64(p.Done))
	if p.Download {
		verb = "downloading"
	}
	switch {
	case p.Finished:
		return ""
	case p.Total >= max(p.Done, 1):
		done = fmt.Sprintf("%d%% of %s", 100*p.Done/p.Total, humanize.IBytes(uint64(p.Total)))
	}
	return fmt.Sprintf("%s %s: %s", verb, p.Source, done)
}
