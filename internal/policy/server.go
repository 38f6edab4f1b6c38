package policy

import (
	"crypto/x509"
	"net/netip"
	"reflect"
	"slices"
	"sync/atomic"

	"github.com/dnsrelay/dnsrelay/hosts"
	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

// A server is the transport to one upstream. Generations share it for as long
// as it is reached in the same way, so its connections and health outlast a reload.
type server struct {
	*transport.Upstream
	refCount
	tables *tablesInForce
	opened []netip.Addr // what the tables said of its host name at first
}

// open adds a server to u, unless u has it already.
func (u *Upstreams) open(key serverKey, previous *Upstreams) (err error) {
	if u.servers[key] != nil {
		return nil
	}
	tables := u.tables.Load()
	s := &server{tables: newTablesInForce(tables), opened: tableAddresses(key.addr, tables)}
	opts := u.direct
	if opts.Hosts = s.tables.addresses; key.proxied {
		opts.Proxy = u.cfg.Proxy
	}
	// Even a server that will be shared is checked anew, as the new tables may lead it back to the relay.
	if s.Upstream, err = transport.New(key.addr, opts); err != nil {
		return err
	}
	s.shared = s.Upstream
	if previous != nil && u.canShare(key, previous) {
		s.Close()
		s = previous.servers[key]
	}
	s.retain()
	u.servers[key] = s
	return nil
}

// canShare reports whether previous reaches a server just as u would. The
// settings declare what their change outdates. Files can change behind
// unchanged settings, so the roots and the tables are compared too.
func (u *Upstreams) canShare(key serverKey, previous *Upstreams) bool {
	old := previous.servers[key]
	limit := config.Connections
	if _, literal := key.addr.AddrPort(); !literal || key.proxied {
		limit = config.HostLookups
	}
	// A server keeps the follower that it was opened with, for whatever it asks of it.
	needsFollower := key.addr.IsNetwork() || config.NamesNetwork(u.cfg.Bootstrap) || u.cfg.DNS64.Auto
	return old != nil && u.cfg.Outdates(previous.cfg) < limit && (u.follower == previous.follower || !needsFollower) &&
		(!key.proxied || reflect.DeepEqual(u.cfg.Proxy, previous.cfg.Proxy)) &&
		slices.EqualFunc(u.direct.Roots, previous.direct.Roots, (*x509.Certificate).Equal) &&
		slices.Equal(tableAddresses(key.addr, u.tables.Load()), old.opened)
}

// tablesInForce points to the newest tables. A transport keeps this rather than
// a generation, so that it holds no replaced trie in memory.
type tablesInForce struct{ atomic.Pointer[hosts.Trie] }

func newTablesInForce(tables *hosts.Trie) *tablesInForce {
	t := new(tablesInForce)
	t.Store(tables)
	return t
}

func (t *tablesInForce) addresses(name wire.Name) []netip.Addr { return t.Load().Address(name).Addrs() }

// tableAddresses returns what tables, which may be nil, say of an upstream's host name.
func tableAddresses(addr transport.Address, tables *hosts.Trie) []netip.Addr {
	name, err := wire.ParseName(addr.Host())
	if _, literal := addr.AddrPort(); literal || err != nil {
		return nil
	}
	return slices.Clone(tables.Address(name).Addrs())
}
