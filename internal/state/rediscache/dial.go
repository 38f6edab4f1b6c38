package rediscache

import (
	"context"
	"crypto/tls"
	"net"
	"net/netip"
	"sync"

	"github.com/dnsrelay/dnsrelay/internal/netx/dial"
	"github.com/dnsrelay/dnsrelay/internal/netx/roots"
	"github.com/dnsrelay/dnsrelay/wire"
)

// A dialer opens the connections of one client, and looks each host up once.
type dialer struct {
	addr   *Address
	hosts  func(wire.Name) []netip.Addr
	tls    *tls.Config // nil without TLS
	bypass func() (end func())

	mu    sync.Mutex
	known map[string][]netip.Addr
}

func newDialer(addr *Address, network Network, bypass func() func()) *dialer {
	d := &dialer{addr: addr, hosts: network.Hosts, bypass: bypass, known: map[string][]netip.Addr{}}
	if addr.secure {
		d.tls = &tls.Config{RootCAs: roots.Trusted(network.Roots), MinVersion: tls.VersionTLS12}
	}
	return d
}

func (d *dialer) dial(ctx context.Context, _, address string) (net.Conn, error) {
	var plain net.Dialer
	if d.addr.socket != "" {
		return plain.DialContext(ctx, "unix", d.addr.socket)
	}
	connect := plain.DialContext
	if d.tls != nil {
		host, _, _ := net.SplitHostPort(address) // dial.TCP reports a bad address
		secure := tls.Dialer{Config: d.tls.Clone()}
		secure.Config.ServerName, connect = d.certifiedName(host), secure.DialContext
	}
	return dial.TCP(ctx, address, d.lookup, connect)
}

// certifiedName returns the name that host's certificate must carry. Sentinels
// and clusters announce servers by IP address, so those get the URL's host name.
func (d *dialer) certifiedName(host string) string {
	if first, _, _ := net.SplitHostPort(d.addr.servers[0]); isIP(host) && !isIP(first) {
		return first
	}
	return host
}

func isIP(host string) bool {
	_, err := netip.ParseAddr(host)
	return err == nil
}

func (d *dialer) lookup(ctx context.Context, host string) ([]netip.Addr, error) {
	if name, err := wire.ParseName(host); err == nil && d.hosts != nil {
		if ips := d.hosts(name); len(ips) > 0 {
			return ips, nil
		}
	}
	d.mu.Lock()
	ips := d.known[host]
	d.mu.Unlock()
	if ips != nil {
		return ips, nil
	}

	// Only the system's resolver knows the names of containers and services. It
	// may ask this very relay, whose miss must then not wait for Redis.
	defer d.bypass()()
	ips, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	if err != nil {
		return nil, err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.known[host] = ips
	return ips, nil
}
