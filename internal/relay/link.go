package relay

import (
	"context"
	"crypto/sha256"
	"fmt"
	"net/netip"
	"reflect"
	"sync/atomic"

	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

type hostLookup = func(wire.Name) []netip.Addr

// A link is the transport to one server. It lasts through reloads for as long
// as the server is reached in the same way, and so do its connections and health.
type link struct {
	*transport.Upstream
	way   way
	hosts atomic.Pointer[hostLookup] // of the newest settings that use it
	users atomic.Int32
}

// A way is all that decides how a server is reached, and that a reload can change.
type way struct {
	proxy     *transport.Proxy
	bootstrap []transport.Address
	mapped    string // what the tables say of its host name
	roots     []byte // a digest
	dohConns  int
}

func wayTo(addr transport.Address, opts transport.Options) way {
	w := way{proxy: opts.Proxy, dohConns: opts.DoHConns}
	if _, literal := addr.AddrPort(); !literal || opts.Proxy != nil {
		w.bootstrap = opts.Bootstrap
		if name, err := wire.ParseName(addr.Host()); err == nil && opts.Hosts != nil {
			w.mapped = fmt.Sprint(opts.Hosts(name))
		}
	}
	roots := sha256.New()
	for _, root := range opts.Roots {
		roots.Write(root.Raw)
	}
	w.roots = roots.Sum(nil)
	return w
}

// openLink returns one of the links in use, if it fits, or else a new one.
func openLink(addr transport.Address, opts transport.Options, inUse map[serverKey]*link) (*link, error) {
	l := &link{way: wayTo(addr, opts)}
	if opts.Hosts != nil {
		l.follow(opts.Hosts)
		opts.Hosts = func(name wire.Name) []netip.Addr { return (*l.hosts.Load())(name) }
	}
	// This is done even for a link in use: new tables may lead it back to the relay.
	var err error
	if l.Upstream, err = transport.New(addr, opts); err != nil {
		return nil, err
	}
	for key, old := range inUse {
		if key.addr == addr && reflect.DeepEqual(old.way, l.way) {
			l.Close()
			old.users.Add(1)
			return old, nil
		}
	}
	l.users.Add(1)
	return l, nil
}

func (l *link) follow(hosts hostLookup) { l.hosts.Store(&hosts) }

func (l *link) release() {
	if l.users.Add(-1) == 0 {
		l.Close()
	}
}

// A counted transport keeps count of its exchanges in progress.
type counted struct {
	transport.Transport
	busy *atomic.Int64
}

func (c counted) Exchange(ctx context.Context, query []byte) ([]byte, error) {
	c.busy.Add(1)
	defer c.busy.Add(-1)
	return c.Transport.Exchange(ctx, query)
}
