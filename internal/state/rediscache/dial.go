package rediscache

import (
	"context"
	"crypto/tls"
	"net"
	"net/netip"
	"sync"

	"github.com/dnsrelay/dnsrelay/internal/netx/eyeballs"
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
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return nil, err
	}
	ips, err := d.resolve(ctx, host)
	if err != nil {
		return nil, err
	}
	connect := plain.DialContext
	if d.tls != nil {
		secure := tls.Dialer{Config: d.tls.Clone()}
		secure.Config.ServerName, connect = d.certifiedName(host), secure.DialContext
	}
	conn, _, err := eyeballs.Race(ctx, ips, func(ctx context.Context, ip netip.Addr) (net.Conn, error) {
		return connect(ctx, "tcp", net.JoinHostPort(ip.String(), port))
	}, func(late net.Conn) { late.Close() })
	return conn, err
}

// certifiedName takes the URL's host name for a server that is known by its
// address alone, as Sentinels and clusters announce them.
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

func (d *dialer) resolve(ctx context.Context, host string) ([]netip.Addr, error) {
	if ip, err := netip.ParseAddr(host); err == nil {
		return []netip.Addr{ip}, nil
	}
	if name, err := wire.ParseName(host); err == nil && d.hosts != nil {
		if ips := d.hosts(name); len(ips) > 0 {
			return eyeballs.Alternate(ips), nil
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
	d.known[host] = eyeballs.Alternate(ips)
	return d.known[host], nil
}
