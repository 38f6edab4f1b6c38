package relay

import (
	"errors"
	"fmt"
	"slices"

	"github.com/dustin/go-humanize"

	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/lists"
	"github.com/dnsrelay/dnsrelay/internal/logging"
	"github.com/dnsrelay/dnsrelay/internal/state"
)

// The sets of sources are the global one, then one for each client, then one for each route.
const globalSet = 0

func clientSet(i int) int                    { return globalSet + 1 + i }
func routeSet(cfg *config.Config, i int) int { return clientSet(len(cfg.Clients)) + i }

func listSets(cfg *config.Config) []lists.Set {
	filters := func(block, allow []string) lists.Set {
		return slices.Concat(sources(lists.Blocklist, block), sources(lists.Allowlist, allow))
	}
	sets := []lists.Set{slices.Concat(sources(lists.Table, cfg.Hosts), filters(cfg.Blocklists, cfg.Allowlists))}
	for _, client := range cfg.Clients {
		sets = append(sets, filters(client.Blocklists, client.Allowlists))
	}
	for _, route := range cfg.Routes {
		sets = append(sets, sources(lists.Names, route.Lists))
	}
	return sets
}

func sources(kind lists.Kind, locations []string) (set lists.Set) {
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
