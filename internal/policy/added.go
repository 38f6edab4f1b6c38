package policy

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/lists"
	"github.com/dnsrelay/dnsrelay/internal/rules"
	"github.com/dnsrelay/dnsrelay/resolver"
)

const (
	maxAddedURL = 2048
	// addedListTimeout is ample for a large list on a slow line, and less than the API's clients wait.
	addedListTimeout = 3 * time.Minute
)

// ParseAdded reads a list as the API takes it: a name of the catalogue or an https URL, and
// never a path. Its errors repeat nothing of a URL, which may be private.
func ParseAdded(text string, allow bool) (rules.List, error) {
	text = strings.TrimSpace(text)
	if p, ok := lists.Named(text); ok {
		return rules.List{Location: p.Name, Allow: allow}, nil
	}
	if len(text) > maxAddedURL {
		return rules.List{}, fmt.Errorf("a list's URL may have %d bytes at most", maxAddedURL)
	}
	if !lists.IsURL(text) {
		return rules.List{}, errors.New("a list is added by its name in the catalogue or by an https:// URL, and a file only in the relay's settings" + config.SuggestList(text))
	}
	switch u, err := url.Parse(text); {
	case err != nil || u.Hostname() == "" || strings.Contains(text, " "):
		return rules.List{}, errors.New("the list's URL is not valid")
	case u.Scheme != "https":
		return rules.List{}, errors.New("the list's URL must start with https://")
	}
	for _, p := range lists.Catalogue() {
		if p.URL == text {
			text = p.Name
		}
	}
	return rules.List{Location: text, Allow: allow}, nil
}

// AddedSource returns the source of a list that [ParseAdded] accepts.
func AddedSource(list rules.List) lists.Source {
	source := lists.Source{Kind: lists.Blocklist, Location: list.Location, Added: true}
	if p, ok := lists.Named(list.Location); ok {
		source.Location = p.Location()
	}
	if list.Allow {
		source.Kind = lists.Allowlist
	}
	return source
}

// addedSources checks the stored lists again, since their file can be edited.
func addedSources(opts OpenOptions) (sources []lists.Source) {
	for _, list := range opts.Added {
		if _, err := ParseAdded(list.Location, list.Allow); err != nil {
			opts.Log.Warn("a saved list is left out", "source", AddedSource(list).Name(), "error", err)
		} else {
			sources = append(sources, AddedSource(list))
		}
	}
	return sources
}

// WithAdded returns g with opts.Added in place of the lists that were added to it. It has g's
// settings and upstreams, so of the one that is dropped, only the lists are to be closed.
// A file that is unusable now does not stand in its way.
func (g *Generation) WithAdded(opts OpenOptions) (*Generation, error) {
	opts.SkipUnusable = true
	keeper, err := openLists(g.Config, opts, g.Lists)
	if err != nil {
		return nil, err
	}
	return &Generation{Config: g.Config, Lists: keeper, Upstreams: g.Upstreams}, nil
}

// FetchAdded downloads one of the lists that were added to g, which is not in force yet.
func (g *Generation) FetchAdded(ctx context.Context, list rules.List, own *resolver.Resolver) error {
	ctx, cancel := context.WithTimeoutCause(ctx, addedListTimeout, fmt.Errorf("it took over %s", addedListTimeout))
	defer cancel()
	source := AddedSource(list)
	if err := g.Lists.FetchOne(ctx, g.ListNetwork(own), source); err != nil {
		return fmt.Errorf("cannot download the %s %s: %w", source.Kind, source.Name(), err)
	}
	return nil
}

// WhereSet says where the settings give the source that is reports true for, or returns nothing.
func WhereSet(cfg *config.Config, is func(lists.Source) bool) string {
	has := func(kind lists.Kind, locations []string) bool {
		return slices.ContainsFunc(sources(kind, locations), is)
	}
	switch {
	case has(lists.Table, cfg.Hosts):
		return cfg.ListPlaces["hosts"]
	case has(lists.Blocklist, cfg.Blocklists):
		return cfg.ListPlaces["blocklist"]
	case has(lists.Allowlist, cfg.Allowlists):
		return cfg.ListPlaces["allowlist"]
	}
	for _, c := range cfg.Clients {
		scheduled := slices.ContainsFunc(c.Schedules, func(s config.Schedule) bool { return has(lists.Blocklist, s.Blocklists) })
		if scheduled || has(lists.Blocklist, c.Blocklists) || has(lists.Allowlist, c.Allowlists) {
			return fmt.Sprintf("%s: the client %q", cfg.File, c.Name)
		}
	}
	if slices.ContainsFunc(cfg.Routes, func(r config.Route) bool { return has(lists.Names, r.Lists) }) {
		return cfg.File + ": routes"
	}
	return ""
}
