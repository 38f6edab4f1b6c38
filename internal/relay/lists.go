package relay

import (
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/dustin/go-humanize"

	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/lists"
	"github.com/dnsrelay/dnsrelay/internal/logging"
	"github.com/dnsrelay/dnsrelay/internal/state"
)

var globalSet = lists.SetID{Owner: lists.Everyone}

// clientSet uses the client's first subnet, since two clients may share a name but not a subnet.
func clientSet(client config.Client) lists.SetID {
	return lists.SetID{Owner: lists.Client, Name: client.Match[0].String()}
}

func routeSet(i int) lists.SetID { return lists.SetID{Owner: lists.Route, Name: strconv.Itoa(i)} }

func listSets(cfg *config.Config) []lists.Set {
	filters := func(block, allow []string) []lists.Source {
		return slices.Concat(sources(lists.Blocklist, block), sources(lists.Allowlist, allow))
	}
	sets := []lists.Set{{ID: globalSet, Sources: slices.Concat(sources(lists.Table, cfg.Hosts), filters(cfg.Blocklists, cfg.Allowlists))}}
	for _, client := range cfg.Clients {
		sets = append(sets, lists.Set{ID: clientSet(client), Sources: filters(client.Blocklists, client.Allowlists)})
	}
	for i, route := range cfg.Routes {
		sets = append(sets, lists.Set{ID: routeSet(i), Sources: sources(lists.Names, route.Lists)})
	}
	return sets
}

func allSources(cfg *config.Config) (all []lists.Source) {
	for _, set := range listSets(cfg) {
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

// SettingOf returns the name of the setting that gives sources of a kind.
func SettingOf(kind lists.Kind) string {
	return [...]string{lists.Table: "hosts", lists.Blocklist: "blocklist", lists.Allowlist: "allowlist", lists.Names: "route"}[kind]
}

// openLists reads the files and the saved copies. opts says where those are.
func openLists(cfg *config.Config, log *logging.Logger, opts lists.Options) (*lists.Keeper, error) {
	opts.Refresh, opts.Logger = cfg.ListRefresh, log.Logger
	opts.Progress = func(p lists.Progress) { log.Status(progressText(p)) }
	keeper, err := lists.Open(listSets(cfg), opts)
	if bad, ok := errors.AsType[*lists.Error](err); ok {
		return nil, fmt.Errorf("cannot use the %s %w", bad.Source.Kind, err)
	}
	return keeper, err
}

// savedLists returns the state directory for reading, if there is one.
func savedLists(cfg *config.Config) *state.Dir {
	if cfg.StateDir == "" {
		return nil
	}
	return state.Peek(cfg.StateDir)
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
