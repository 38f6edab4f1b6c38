package network

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"reflect"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/dns64"
	"github.com/dnsrelay/dnsrelay/internal/network/links"
	"github.com/dnsrelay/dnsrelay/internal/network/portal"
	"github.com/dnsrelay/dnsrelay/transport"
)

// A server may need a moment after a move, so the question for the NAT64 prefix is
// asked a few times, with a pause that doubles. After that nothing is sent.
const nat64Tries, nat64Timeout, nat64Pause = 5, 2 * time.Second, 500 * time.Millisecond

// Options configure a [Follower].
type Options struct {
	ResolvConf string // is watched in place of the system, if set
	Portals    bool
	// LearnNAT64 has the network asked for its prefix. Otherwise that is NAT64, if any.
	LearnNAT64 bool
	NAT64      netip.Prefix
	// Transport says how the links' servers are reached, and has the log.
	Transport transport.Options
}

// A Follower keeps up with the machine's network. As a [transport.Transport] it
// asks the current servers, whichever they are.
type Follower struct {
	// Portal is nil without [Options.Portals].
	Portal *portal.Monitor

	opts    Options
	log     *slog.Logger
	current atomic.Pointer[Network]
	seen    links.Snapshot // what current was made of

	start   sync.Once
	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup
}

// Open reads the system once. It sends nothing, and starts nothing.
func Open(opts Options) *Follower {
	f := &Follower{opts: opts, log: cmp.Or(opts.Transport.Logger, slog.New(slog.DiscardHandler))}
	f.ctx, f.cancel = context.WithCancel(context.Background())
	f.use(links.Read(f.linkOptions()))
	if opts.Portals {
		f.Portal = portal.New(portal.Options{Logger: f.log, Network: f, NAT64: f.NAT64})
	}
	return f
}

func (f *Follower) linkOptions() links.Options {
	return links.Options{ResolvConf: f.opts.ResolvConf, IsSelf: f.opts.Transport.IsSelf}
}

// use makes a new Network of seen, and returns the one that it replaces.
func (f *Follower) use(seen links.Snapshot) (old *Network) {
	n := newNetwork(seen, f.opts.Transport)
	n.NAT64, f.seen = f.opts.NAT64, seen
	return f.current.Swap(n)
}

// Current returns the network as it is now.
func (f *Follower) Current() *Network { return f.current.Load() }

// NAT64 returns the current prefix, or the zero value.
func (f *Follower) NAT64() netip.Prefix { return f.Current().NAT64 }

// Exchange implements [transport.Transport].
func (f *Follower) Exchange(ctx context.Context, query []byte) ([]byte, error) {
	return transportFunc(f.Current().askAny).Exchange(ctx, query)
}

// Start watches the system until Close. It calls moved whenever there is a new
// [Follower.Current], one call at a time. Only the first call of Start counts.
func (f *Follower) Start(moved func()) {
	f.start.Do(func() {
		snapshots, prefixes := make(chan links.Snapshot), make(chan learnt)
		f.running.Go(func() {
			links.Watch(f.ctx, f.linkOptions(), func(seen links.Snapshot) {
				select {
				case snapshots <- seen:
				case <-f.ctx.Done():
				}
			})
		})
		f.running.Go(func() { f.follow(snapshots, prefixes, moved) })
	})
}

// learnt is the NAT64 prefix of a network.
type learnt struct {
	network *Network
	prefix  netip.Prefix
}

// follow is the one goroutine that replaces the current network.
func (f *Follower) follow(snapshots <-chan links.Snapshot, prefixes chan learnt, moved func()) {
	f.arrive(prefixes)
	for {
		select {
		case <-f.ctx.Done():
			return
		case seen := <-snapshots:
			if !reflect.DeepEqual(seen, f.seen) {
				if f.Portal != nil {
					f.Portal.Leave()
				}
				old := f.use(seen)
				moved()
				old.close()
				f.arrive(prefixes)
			}
		case found := <-prefixes:
			if n := *f.Current(); found.network.ID == n.ID {
				n.NAT64 = found.prefix
				f.current.Store(&n)
				f.log.Info("the network has NAT64", "prefix", found.prefix.String())
				moved() // upstreams that had no route have one now
				f.recheckPortal()
			}
		}
	}
}

// arrive does what is due once on each network.
func (f *Follower) arrive(prefixes chan<- learnt) {
	n := f.Current()
	n.logTo(f.log)
	f.recheckPortal()
	if f.opts.LearnNAT64 && len(n.Links) > 0 {
		f.running.Go(func() {
			if prefix := f.learnNAT64(n); prefix.IsValid() {
				select {
				case prefixes <- learnt{n, prefix}:
				case <-f.ctx.Done():
				}
			}
		})
	}
}

func (f *Follower) recheckPortal() {
	if f.Portal != nil {
		f.Portal.Moved()
	}
}

func (f *Follower) learnNAT64(n *Network) netip.Prefix {
	for try := 0; try < nat64Tries && f.Current().ID == n.ID; try++ {
		ctx, cancel := context.WithTimeout(f.ctx, nat64Timeout)
		prefix, err := dns64.Discover(ctx, n.main().servers)
		cancel()
		if err == nil {
			return prefix
		}
		select {
		case <-time.After(nat64Pause << try):
		case <-f.ctx.Done():
			return netip.Prefix{}
		}
	}
	return netip.Prefix{}
}

// Close stops watching, and frees the connections to the network's servers.
func (f *Follower) Close() error {
	f.cancel()
	f.running.Wait()
	if f.Portal != nil {
		f.Portal.Stop()
	}
	f.Current().close()
	return nil
}

func (n *Network) logTo(log *slog.Logger) {
	if len(n.Links) == 0 {
		log.Info("the network offers no name server")
	}
	for _, l := range n.Links {
		log.Info("following a link", "link", l.Name, "vpn", l.VPN, "servers", joined(l.Servers),
			"domains", joined(l.Claims.Own), "public_domains", joined(l.Claims.Public))
		if len(l.Claims.Ignored) > 0 {
			log.Warn("ignoring domains that no network may claim", "link", l.Name, "domains", joined(l.Claims.Ignored))
		}
	}
	for _, problem := range n.Problems {
		log.Warn("the network's names may not work", "problem", problem)
	}
}

func joined[T fmt.Stringer](items []T) string { return strings.Join(api.Texts(items), ",") }
