package main

import (
	"context"
	"strings"
	"time"

	"github.com/dnsrelay/dnsrelay/bench/internal/relayproc"
	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

const startTimeout = 10 * time.Second

// A program is the relay's binary, and the file that makes it trust the mocks.
type program struct{ binary, caFile string }

// A rig is the relay and the mock upstreams of one case.
type rig struct {
	program
	protocol  dnstest.Protocol
	upstreams []*dnstest.Server

	delay time.Duration // of a link to each upstream, one way; set before start
	links []*link
	relay *relayproc.Process
}

// start runs one upstream for each handler and a relay in front of them, and returns its client.
func (r *rig) start(ctx context.Context, handlers ...dnstest.Handler) (*client, error) {
	args := []string{"--ca-file", r.caFile}
	for _, handler := range handlers {
		url, err := r.addUpstream(handler)
		if err != nil {
			return nil, err
		}
		args = append(args, "--upstream", url)
	}

	var err error
	if r.relay, err = relayproc.Serve(ctx, r.binary, startTimeout, args...); err != nil {
		return nil, err
	}
	return &client{relay: r.relay.Addr}, nil
}

func (r *rig) addUpstream(handler dnstest.Handler) (url string, err error) {
	server, err := dnstest.Listen(dnstest.Options{Protocol: r.protocol, Handler: handler, NoHistory: true})
	if err != nil {
		return "", err
	}
	r.upstreams = append(r.upstreams, server)
	if r.delay == 0 {
		return server.URL(), nil
	}
	l, err := newLink(server.Addr(), r.delay)
	if err != nil {
		return "", err
	}
	r.links = append(r.links, l)
	return strings.Replace(server.URL(), server.Addr().String(), l.addr(), 1), nil
}

// received counts all that the upstreams have been asked: queries, probes and PINGs.
func (r *rig) received() int {
	n := 0
	for _, server := range r.upstreams {
		stats := server.Stats()
		n += stats.Queries + stats.Pings
	}
	return n
}

// close ends all that start began. It is an error if the relay has ended by itself.
func (r *rig) close() (err error) {
	if r.relay != nil {
		err = r.relay.Stop()
	}
	for _, l := range r.links {
		l.close()
	}
	for _, server := range r.upstreams {
		server.Stop()
	}
	return err
}
