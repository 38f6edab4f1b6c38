package transport

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/dnsrelay/dnsrelay/transport/internal/exchange"
	"github.com/dnsrelay/dnsrelay/wire"
)

const (
	// lookupPause is the least time from the end of one look-up to the next.
	lookupPause = 500 * time.Millisecond
	// maxAddressAge caps the TTL of an upstream's addresses.
	maxAddressAge = time.Hour
)

// localAddresses returns the host's addresses if no one has to be asked for them.
func localAddresses(host string, opts Options) []netip.Addr {
	if literal, err := netip.ParseAddr(host); err == nil {
		return []netip.Addr{literal}
	}
	if name, err := wire.ParseName(host); err == nil && opts.Hosts != nil {
		if ips := opts.Hosts(name); len(ips) > 0 {
			return ips
		}
	}
	if host == "localhost" || strings.HasSuffix(host, ".localhost") {
		return addressList("127.0.0.1 ::1")
	}
	return nil
}

// A bootstrap keeps the addresses of one host name. Look-ups run in the
// background, so that they finish even if the caller gives up. Only one runs at a
// time, so that a look-up that loops back through the relay cannot start another.
type bootstrap struct {
	host    string
	opts    Options
	ctx     context.Context
	cancel  context.CancelFunc
	lookups sync.WaitGroup

	mu       sync.Mutex
	known    []netip.Addr // the last good addresses; replaced, never changed
	expires  time.Time
	err      error // why the last look-up failed
	running  bool
	finished time.Time
	changed  chan struct{} // closed and replaced when known or running changes
}

func newBootstrap(host string, opts Options) *bootstrap {
	b := &bootstrap{host: host, opts: opts, changed: make(chan struct{})}
	b.ctx, b.cancel = context.WithCancel(context.Background())
	return b
}

// lookup returns the known addresses of host, even while they are being
// refreshed. It waits only if there are none yet.
func (b *bootstrap) lookup(ctx context.Context, host string) ([]netip.Addr, error) {
	if ips := localAddresses(host, b.opts); len(ips) > 0 {
		return ips, nil
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if time.Now().After(b.expires) {
		b.start()
	}
	if len(b.known) == 0 && b.running {
		changed := b.changed
		b.mu.Unlock()
		select {
		case <-changed:
		case <-ctx.Done():
		}
		b.mu.Lock()
	}
	switch {
	case len(b.known) > 0:
		return b.known, nil
	case b.ctx.Err() != nil:
		return nil, net.ErrClosed
	case errors.Is(ctx.Err(), context.Canceled):
		return nil, ctx.Err()
	case ctx.Err() != nil:
		return nil, lookupError(ctx.Err())
	}
	return nil, lookupError(b.err)
}

// refresh looks the name up again. It does nothing for a host that never needed a
// look-up.
func (b *bootstrap) refresh() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.known) > 0 {
		b.expires = time.Time{}
		b.start()
	}
}

// start begins a look-up, unless one is running or has just ended. It is called
// with mu held.
func (b *bootstrap) start() {
	if b.running || b.ctx.Err() != nil || time.Since(b.finished) < lookupPause {
		return
	}
	b.running = true
	b.lookups.Go(func() {
		ips, ttl, err := b.resolve()
		b.mu.Lock()
		defer b.mu.Unlock()
		b.running, b.finished, b.err = false, time.Now(), err
		if err == nil {
			b.known, b.expires = ips, b.finished.Add(ttl)
		}
		b.notify()
	})
}

func (b *bootstrap) notify() {
	close(b.changed)
	b.changed = make(chan struct{})
}

// addEarly lets dials go ahead with one family while the other is still awaited.
func (b *bootstrap) addEarly(ips []netip.Addr) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.known = firstDistinct(slices.Concat(ips, b.known), 2*maxFamilyAddresses)
	b.notify()
}

// resolve goes through the sources in order. Its error is the first source's.
func (b *bootstrap) resolve() (ips []netip.Addr, ttl time.Duration, firstErr error) {
	found := func(servers []Address) bool {
		if len(servers) == 0 || b.ctx.Err() != nil {
			return false
		}
		var err error
		ips, ttl, err = b.askServers(servers)
		firstErr = cmp.Or(firstErr, err)
		return err == nil
	}
	if found(b.opts.Bootstrap) {
		return ips, ttl, nil
	}
	if builtIn := wellKnownAddresses(b.host); builtIn != nil {
		return builtIn, maxAddressAge, nil
	}
	if found(systemServers(b.opts)) || found(lastResortServers(b.host)) {
		return ips, ttl, nil
	}
	return nil, 0, cmp.Or(firstErr, errors.New("the system has no name server but this machine"))
}

func (b *bootstrap) close() {
	b.mu.Lock()
	b.cancel()
	b.mu.Unlock()
	b.lookups.Wait()
}

// lookupError says why an upstream's host name has no address.
func lookupError(cause error) error {
	return exchange.Explain(fmt.Sprintf("cannot resolve its host name (%s); check the name, or set --bootstrap", exchange.Cause(cause)), cause)
}
