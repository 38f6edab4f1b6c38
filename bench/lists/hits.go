package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/bench/internal/load"
	"github.com/dnsrelay/dnsrelay/bench/internal/relayproc"
	"github.com/dnsrelay/dnsrelay/bench/internal/report"
	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

const (
	minSpeedKept = 0.7
	hitNames     = 2000
)

func (b *bench) measureHits(ctx context.Context) (_ []report.Row, err error) {
	files, title := b.files, fmt.Sprintf("cache hits with %d lists", len(b.files))
	if len(files) == 0 {
		names, namesErr := writeNames(b.dir, 0, b.names)
		patterns, patternsErr := writePatterns(b.dir)
		if err := cmp.Or(namesErr, patternsErr); err != nil {
			return nil, err
		}
		files, title = []string{names, patterns}, "cache hits with generated names and patterns"
	}
	bare, err := b.serve(ctx, nil)
	if err != nil {
		return nil, err
	}
	defer func() { err = cmp.Or(err, bare.Stop()) }()
	filtering, err := b.serve(ctx, files)
	if err != nil {
		return nil, err
	}
	defer func() { err = cmp.Or(err, filtering.Stop()) }()

	queries, err := fillCaches(ctx, bare, filtering)
	if err != nil {
		return nil, err
	}
	hits := load.Hits{Upstream: b.upstream, Queries: queries, Rounds: b.rounds, Duration: b.duration}
	base, rate, err := hits.Compare(bare, filtering)
	if err != nil {
		return nil, err
	}
	return report.Speeds("cache hits with no list", base, title, rate, minSpeedKept), nil
}

// fillCaches returns queries that neither relay blocks, and that both now have cached.
func fillCaches(ctx context.Context, bare, filtering *relayproc.Process) ([][]byte, error) {
	var queries [][]byte
	for i := range hitNames {
		name := listedName(100*million + i) // beyond any generated list
		cached := true
		for _, relay := range []*relayproc.Process{bare, filtering} {
			forwarded, err := load.IsForwarded(ctx, relay.Addr, name)
			if err != nil {
				return nil, err
			}
			cached = cached && forwarded
		}
		if cached {
			queries = append(queries, dnstest.PackQuery(name, dns.TypeA))
		}
	}
	if len(queries) < hitNames/10 {
		return nil, errors.New("the lists block nearly every name")
	}
	return queries, nil
}
