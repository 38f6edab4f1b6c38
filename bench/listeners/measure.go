//go:build linux

package main

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"time"

	"github.com/dnsrelay/dnsrelay/bench/internal/testbed"
)

// A protocol is a mode of dnsperf, and the port on which the servers offer it.
type protocol struct{ mode, port string }

var (
	udp = protocol{"udp", "1053"}
	tcp = protocol{"tcp", "1053"}
	dot = protocol{"dot", "1853"}
	doh = protocol{"doh", "1443"}
)

const host = "127.0.0.1"

func (p protocol) addr() string { return net.JoinHostPort(host, p.port) }

// A scenario is one way to ask for cached names.
type scenario struct {
	protocol protocol
	clients  int
	window   int  // outstanding queries of each client
	rate     int  // queries a second, whose waits are recorded; 0 for as many as can be
	h2load   bool // or else dnsperf
	post     bool // of one name, since h2load takes only one body
}

var scenarios = map[string]scenario{
	"udp":       {protocol: udp, clients: 8, window: 16},
	"udp-paced": {protocol: udp, clients: 8, window: 16, rate: 50_000},
	"tcp":       {protocol: tcp, clients: 8, window: 16},
	"dot":       {protocol: dot, clients: 8, window: 16},
	"doh":       {protocol: doh, clients: 8, window: 16},
	"doh-get":   {protocol: doh, clients: 8, window: 16, h2load: true},
	"doh-post":  {protocol: doh, clients: 8, window: 16, h2load: true, post: true},
	"doh-lone":  {protocol: doh, clients: 1, window: 1, h2load: true},
}

type result struct {
	answers, failed int
	perSecond       float64
	waits           []time.Duration // sorted
	cpu             time.Duration
}

func (r result) percentile(p float64) time.Duration {
	if len(r.waits) == 0 {
		return 0
	}
	return r.waits[int(p*float64(len(r.waits)))]
}

// measure starts a server, puts it under load and stops it.
func (b *bench) measure(name string, sc scenario) (result, error) {
	var output bytes.Buffer
	cmd := testbed.ServerCommand(servers[name](b))
	cmd.Stdout, cmd.Stderr = &output, &output
	if err := cmd.Start(); err != nil {
		return result{}, err
	}
	res, err := b.drive(cmd.Process.Pid, sc)
	_ = cmd.Process.Kill()
	_ = cmd.Wait()
	if err != nil {
		return res, fmt.Errorf("%w\n%.600s", err, output.String())
	}
	return res, nil
}

func (b *bench) drive(pid int, sc scenario) (result, error) {
	if err := awaitListener(doh.addr()); err != nil {
		return result{}, err
	}
	load := b.dnsperf
	if sc.h2load {
		load = b.h2load
	}
	ctx, cancel := context.WithTimeout(context.Background(), b.length+time.Minute)
	defer cancel()
	// The cache is filled over the same protocol, because dnsdist keeps them apart.
	if _, err := load(ctx, sc, onePass); err != nil {
		return result{}, err
	}

	cpu, misses := testbed.CPUTime(pid), b.upstream.queries.Load()
	res, err := load(ctx, sc, b.length)
	res.cpu = testbed.CPUTime(pid) - cpu
	res.failed += int(b.upstream.queries.Load() - misses)
	return res, err
}

func awaitListener(addr string) error {
	for start := time.Now(); ; time.Sleep(20 * time.Millisecond) {
		conn, err := net.Dial("tcp", addr)
		if err == nil {
			return conn.Close()
		}
		if time.Since(start) > 5*time.Second {
			return fmt.Errorf("the server did not start: %w", err)
		}
	}
}
