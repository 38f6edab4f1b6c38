package policy

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/lists"
	"github.com/dnsrelay/dnsrelay/resolver"
)

// newListTimeout is how long a reload waits for the lists that it adds.
const newListTimeout = time.Minute

// Next opens the generation that is to replace g, which goes on serving and is
// still the caller's to close. They share the lists and connections that are
// unchanged. Next fails unless every file is usable and every new list is downloaded.
// base has the caches, which may know the host of a list while the upstreams fail.
func (g *Generation) Next(ctx context.Context, cfg *config.Config, opts OpenOptions, base resolver.Options) (*Generation, error) {
	next, err := open(cfg, opts, *g)
	if err != nil {
		return nil, err
	}
	if err = checkFiles(cfg, next.Lists); err == nil {
		err = fetchNewLists(ctx, next, g, base)
	}
	if err != nil {
		next.Close()
		return nil, err
	}
	return next, nil
}

// checkFiles finds the files that a keeper puts up with only because it has their old rules.
func checkFiles(cfg *config.Config, keeper *lists.Keeper) error {
	for _, source := range Sources(cfg) {
		if source.URL() != "" {
			continue
		}
		if info, err := os.Stat(source.Location); err != nil {
			return fmt.Errorf("cannot use the %s %s: %w", source.Kind, source.Name(), errors.Unwrap(err))
		} else if info.IsDir() {
			return fmt.Errorf("cannot use the %s %s: is a directory", source.Kind, source.Name())
		}
	}
	for _, source := range keeper.Status() {
		if !source.Remote && source.Err != nil {
			return fmt.Errorf("cannot use the %s %s: %w", source.Kind, source.Name, source.Err)
		}
	}
	return nil
}

// fetchNewLists downloads the lists that old lacks, since one may take the place
// of another. One that old is still waiting for holds up no reload.
func fetchNewLists(ctx context.Context, next, old *Generation, base resolver.Options) error {
	before := old.Lists.Status()
	isMissing := func(s lists.Status) bool {
		return s.Pending && !slices.ContainsFunc(before, func(o lists.Status) bool { return o.Pending && o.SameSource(s) })
	}
	if !slices.ContainsFunc(next.Lists.Status(), isMissing) {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, newListTimeout)
	defer cancel()
	next.FetchLists(ctx, base)
	for _, source := range next.Lists.Status() {
		if isMissing(source) {
			return fmt.Errorf("cannot download the %s %s: %w", source.Kind, source.Name, source.Err)
		}
	}
	return nil
}
