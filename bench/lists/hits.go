package main

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/bench/internal/relayproc"
	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

const (
	minSpeedKept = 0.7

	hitNames     = 2000
	inFlight     = 32 // few enough that no socket buffer overflows
	replyTimeout = 5 * time.Second
)

// longLived answers with dnstest.EchoIPv4, for longer than any run.
var longLived = dnstest.Edit(dnstest.Echo, func(m *dns.Msg) {
	for _, rr := range m.Answer {
		rr.Header().Ttl = 86400
	}
})

// isForwarded reports whether the relay answers name from the upstream.
func isForwarded(ctx context.Context, relay, name string) (bool, error) {
	client := dns.Client{Timeout: replyTimeout}
	reply, _, err := client.ExchangeContext(ctx, dnstest.NewQuery(name, dns.TypeA), relay)
	if err != nil {
		return false, err
	}
	if reply.Rcode == dns.RcodeServerFailure {
		return false, fmt.Errorf("%s: SERVFAIL", name)
	}
	if len(reply.Answer) != 1 {
		return false, nil
	}
	a, ok := reply.Answer[0].(*dns.A)
	return ok && a.A.String() == dnstest.EchoIPv4, nil
}

// measureHits lets two relays take turns, so that a busy machine slows both alike.
func (b *bench) measureHits(ctx context.Context) (_ []row, err error) {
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
	var rates [2][]float64
	for range b.rounds {
		for i, relay := range []*relayproc.Process{bare, filtering} {
			rate, err := b.hitRate(relay, queries)
			if err != nil {
				return nil, err
			}
			rates[i] = append(rates[i], rate)
		}
	}
	describe := func(rate float64) string { return humanize.Comma(int64(rate)) + " a CPU-second" }
	kept := median(rates[1]) / median(rates[0])
	return []row{
		{title: "cache hits with no list", measured: describe(median(rates[0]))},
		{
			title:    title,
			measured: fmt.Sprintf("%s, or %.0f%%", describe(median(rates[1])), 100*kept),
			target:   fmt.Sprintf("at least %.0f%%", 100*minSpeedKept),
			met:      kept >= minSpeedKept,
		},
	}, nil
}

// fillCaches returns queries that neither relay blocks, and that both now have cached.
func fillCaches(ctx context.Context, bare, filtering *relayproc.Process) ([][]byte, error) {
	var queries [][]byte
	for i := range hitNames {
		name := listedName(100*million + i) // beyond any generated list
		cached := true
		for _, relay := range []*relayproc.Process{bare, filtering} {
			forwarded, err := isForwarded(ctx, relay.Addr, name)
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

// hitRate returns the answers for each second of the relay's CPU time.
func (b *bench) hitRate(relay *relayproc.Process, queries [][]byte) (float64, error) {
	asked := b.upstream.Stats().Queries
	before, err := relay.Usage()
	if err != nil {
		return 0, err
	}
	answers, err := askFor(b.duration, relay.Addr, queries)
	if err != nil {
		return 0, err
	}
	after, err := relay.Usage()
	if err != nil {
		return 0, err
	}
	if misses := b.upstream.Stats().Queries - asked; misses > answers/1000 { // allows for probes
		return 0, fmt.Errorf("%d of %d queries missed the cache", misses, answers)
	}
	if after.CPU == before.CPU {
		return 0, errors.New("too little CPU time to measure: raise -duration")
	}
	return float64(answers) / (after.CPU - before.CPU).Seconds(), nil
}

// askFor keeps inFlight queries open for a time, and counts the answers, which must be the upstream's.
func askFor(duration time.Duration, relay string, queries [][]byte) (answers int, err error) {
	conn, err := net.Dial("udp", relay)
	if err != nil {
		return 0, err
	}
	defer conn.Close()
	end := time.Now().Add(duration)
	if err := conn.SetDeadline(end.Add(replyTimeout)); err != nil {
		return 0, err
	}
	want := netip.MustParseAddr(dnstest.EchoIPv4).AsSlice()
	buf := make([]byte, dns.MinMsgSize)
	for sent := 0; ; answers++ {
		for ; sent < answers+inFlight && time.Now().Before(end); sent++ {
			if _, err := conn.Write(queries[sent%len(queries)]); err != nil {
				return 0, err
			}
		}
		if answers == sent {
			return answers, nil
		}
		n, err := conn.Read(buf)
		if err != nil {
			return 0, err
		}
		if !bytes.Contains(buf[:n], want) {
			return 0, fmt.Errorf("a reply lacks the upstream's address: %x", buf[:n])
		}
	}
}
