package rediscache

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"
	"github.com/redis/go-redis/v9/maintnotifications"

	"github.com/dnsrelay/dnsrelay/internal/netx/dial"
	"github.com/dnsrelay/dnsrelay/internal/netx/roots"
	"github.com/dnsrelay/dnsrelay/wire"
)

const (
	dialTimeout = 5 * time.Second // with the look-up and TLS
	ioTimeout   = time.Second
)

// silenceLibrary keeps go-redis from writing a line to stderr for each failure.
var silenceLibrary = sync.OnceFunc(logging.Disable)

// connect returns a client that is closed when ctx ends.
func (c *Cache) connect(ctx context.Context) (redis.UniversalClient, error) {
	silenceLibrary()
	a := c.addr
	opts := &redis.UniversalOptions{
		Addrs: a.servers, MasterName: a.master, DB: a.database, Dialer: newDialer(a, c.network(), c.bypass).dial,
		Username: a.login.user, Password: a.login.password,
		SentinelUsername: a.sentinelLogin.user, SentinelPassword: a.sentinelLogin.password,

		DialTimeout: dialTimeout, ReadTimeout: ioTimeout, WriteTimeout: ioTimeout, ContextTimeoutEnabled: true,
		// One retry replaces a connection that the server closed while it was idle.
		DialerRetries: 1, MaxRetries: 1, MinRetryBackoff: -1, MaxRetryBackoff: -1,
		// Two idle connections: one for the goroutine that reads, one for the one that
		// writes.
		PoolSize: 4, MinIdleConns: 2, ConnMaxIdleTime: -1, PipelinePoolSize: -1,
		// RESP2 without CLIENT SETINFO is the shortest handshake, and every server and
		// proxy supports it.
		Protocol: 2, DisableIdentity: true,
		MaintNotificationsConfig: &maintnotifications.Config{Mode: maintnotifications.ModeDisabled},
	}
	if a.socket != "" {
		opts.Addrs = []string{a.socket}
	}
	open := func() redis.UniversalClient {
		client := redis.NewUniversalClient(opts)
		context.AfterFunc(ctx, func() { _ = client.Close() }) // which also ends the calls that wait
		return client
	}
	client := open()
	if len(a.servers) != 1 || a.master != "" {
		return client, nil
	}

	// A single address may still be a node of a cluster. A standalone server answers
	// CLUSTER INFO with an error.
	err := client.ClusterInfo(ctx).Err()
	if _, standalone := errors.AsType[redis.Error](err); standalone {
		return client, nil
	}
	if err != nil {
		return nil, err
	}
	_ = client.Close()
	opts.IsClusterMode = true
	return open(), nil
}

// eachMaster calls do for every server that takes writes, all at once.
func eachMaster(ctx context.Context, client redis.UniversalClient, do func(context.Context, *redis.Client) error) error {
	if cluster, ok := client.(*redis.ClusterClient); ok {
		return cluster.ForEachMaster(ctx, do)
	}
	return do(ctx, client.(*redis.Client))
}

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
