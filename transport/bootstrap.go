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

	"github.com/dnsrelay/dnsrelay/internal/netx/rrttl"
	"github.com/dnsrelay/dnsrelay/transport/internal/exchange"
	"github.com/dnsrelay/dnsrelay/transport/internal/socket"
	"github.com/dnsrelay/dnsrelay/wire"
)

const (
	// lookupPause is the least time from the end of one look-up to the next.
	lookupPause = 500 * time.Millisecond
	// maxAddressAge caps the TTL of an upstream's addresses.
	maxAddressAge = time.Hour
)

// errNotLookedUp ends a dial that may not look the host up, after its name has left the tables.
var errNotLookedUp = errors.New("it has not been looked up yet")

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
	restart  context.CancelFunc // has the running look-up start over
	finished time.Time
	changed  chan struct{} // closed and replaced when known or running changes
}

// newBootstrap returns the bootstrap of the host that is dialed to reach addr,
// which is the proxy if there is one. Whoever resolves its name is reached directly.
func newBootstrap(addr Address, opts Options) *bootstrap {
	if opts.Proxy != nil {
		addr, opts.Proxy = opts.Proxy.server, nil
	}
	b := &bootstrap{host: addr.endpoint().host, opts: opts, changed: make(chan struct{})}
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
	if time.Now().After(b.expires) && !socket.IsAhead(ctx) {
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
	}
	cause := cmp.Or(ctx.Err(), b.err, errNotLookedUp)
	return nil, exchange.Explain(fmt.Sprintf("cannot resolve its host name (%s); check the name, or set --bootstrap", exchange.Cause(cause)), cause)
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

// reset is refresh on a new network. It waits neither for a look-up on the old one
// nor for the pause after it.
func (b *bootstrap) reset() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.expires, b.finished = time.Time{}, time.Time{}
	if b.running {
		b.restart()
	} else if len(b.known) > 0 {
		b.start()
	}
}

// start begins a look-up, unless one is running or has just ended. It is called
// with mu held.
func (b *bootstrap) start() {
	if b.running || b.ctx.Err() != nil || time.Since(b.finished) < lookupPause {
		return
	}
	ctx, cancel := context.WithCancel(b.ctx)
	b.running, b.restart = true, cancel
	b.lookups.Go(func() {
		defer cancel()
		ips, ttl, err := b.resolve(ctx)
		b.mu.Lock()
		defer b.mu.Unlock()
		if ctx.Err() != nil && b.ctx.Err() == nil {
			b.running = false
			b.start()
			return
		}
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
func (b *bootstrap) resolve(ctx context.Context) (ips []netip.Addr, ttl time.Duration, firstErr error) {
	found := func(servers []Address) bool {
		if len(servers) == 0 || ctx.Err() != nil {
			return false
		}
		var err error
		ips, ttl, err = b.askServers(ctx, servers)
		firstErr = cmp.Or(firstErr, err)
		return err == nil
	}
	if found(b.opts.Bootstrap) {
		return ips, ttl, nil
	}
	if builtIn := addressList(wellKnown[b.host]); builtIn != nil {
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

const (
	// lookupTimeout is short enough that two silent sources leave time for a
	// third before a client gives up.
	lookupTimeout = 1500 * time.Millisecond
	// otherFamilyDelay is how long one family's addresses wait for the other's (RFC 8305, section 3).
	otherFamilyDelay = 50 * time.Millisecond

	maxFamilyAddresses = 8
	maxSystemServers   = 6
)

// systemServers returns the system's name servers, but none on this machine:
// that is the relay, or a stub that may pass the question on to it.
func systemServers(opts Options) []Address {
	list := opts.nameServers
	if list == nil {
		list = systemNameServers
	}
	var servers []Address
	for _, ip := range list() {
		ip = ip.Unmap()
		if !ip.IsLoopback() && !ip.IsUnspecified() && !opts.isSelf(netip.AddrPortFrom(ip, dnsPort)) {
			servers = append(servers, Address{scheme: schemeUDP, host: ip.String(), port: dnsPort})
		}
	}
	return firstDistinct(servers, maxSystemServers)
}

// A familyAnswer is the result of asking for A or for AAAA.
type familyAnswer struct {
	ips []netip.Addr
	ttl time.Duration
	err error // nil if the server says that there is no address of this family
}

// askServers returns the host's addresses as the first of servers to answer has them.
func (b *bootstrap) askServers(ctx context.Context, servers []Address) ([]netip.Addr, time.Duration, error) {
	group, err := b.connect(servers)
	if err != nil {
		return nil, 0, err
	}
	defer group.Close()
	timeout := lookupTimeout
	for _, server := range servers {
		timeout = max(timeout, server.protocol().BootstrapTimeout)
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()

	answers := make(chan familyAnswer, 2)
	for _, family := range []wire.Type{wire.TypeA, wire.TypeAAAA} {
		go func() { answers <- askFamily(ctx, group, b.host, family) }()
	}
	first := <-answers
	var second familyAnswer
	select {
	case second = <-answers:
	case <-time.After(otherFamilyDelay):
		if len(first.ips) > 0 {
			b.addEarly(first.ips)
		}
		second = <-answers
	}

	ips, err := slices.Concat(first.ips, second.ips), cmp.Or(first.err, second.err)
	if len(ips) == 0 {
		return nil, 0, cmp.Or(err, errors.New("the name has no address"))
	}
	if err != nil {
		// The family that went unanswered may be the only one that this network carries.
		ips = append(ips, b.knownOfOtherFamily(ips[0])...)
	}
	return ips, min(first.ttl, second.ttl), nil
}

// knownOfOtherFamily returns the known addresses that are not of the family of ip.
func (b *bootstrap) knownOfOtherFamily(ip netip.Addr) []netip.Addr {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(b.known), func(known netip.Addr) bool { return known.Is4() == ip.Is4() })
}

func (b *bootstrap) connect(servers []Address) (*Group, error) {
	// A server given by name is resolved by the other sources, which ends the recursion.
	opts := b.opts
	opts.Bootstrap, opts.Logger = nil, nil
	var members []Transport
	var firstErr error
	for _, server := range servers {
		if u, err := New(server, opts); err != nil {
			firstErr = cmp.Or(firstErr, err)
		} else {
			members = append(members, u)
		}
	}
	if len(members) == 0 {
		return nil, firstErr
	}
	return NewGroup(members, GroupOptions{Strategy: Ordered}), nil
}

func askFamily(ctx context.Context, servers Transport, host string, family wire.Type) familyAnswer {
	const retryAge = time.Minute // how soon a family that failed is asked for again
	name, err := wire.ParseName(host)
	if err != nil {
		return familyAnswer{ttl: retryAge, err: err}
	}
	var trace Trace
	reply, err := servers.Exchange(WithTrace(ctx, &trace), wire.Question{Name: name, Type: family}.AppendQuery(nil))
	var r wire.Response
	if err == nil {
		err = r.Parse(reply)
	}
	if err == nil && r.Rcode() != wire.NoError {
		err = fmt.Errorf("%s says %s", trace.Upstream, r.Rcode())
	}
	if err != nil {
		return familyAnswer{ttl: retryAge, err: err}
	}

	answer := familyAnswer{ttl: maxAddressAge}
	for _, rec := range r.Records() {
		if rec.Section != wire.AnswerSection {
			continue
		}
		answer.ttl = min(answer.ttl, time.Duration(rrttl.Valid(rec.TTL))*time.Second)
		// A filtering resolver answers 0.0.0.0, which would lead to this machine.
		if ip, ok := netip.AddrFromSlice(reply[rec.Data:rec.End]); ok && rec.Type == family && !ip.Unmap().IsUnspecified() {
			answer.ips = append(answer.ips, ip)
		}
	}
	answer.ips = firstDistinct(answer.ips, maxFamilyAddresses)
	return answer
}

// firstDistinct returns up to limit different items, in their order.
func firstDistinct[T comparable](items []T, limit int) []T {
	var distinct []T
	for _, item := range items {
		if len(distinct) < limit && !slices.Contains(distinct, item) {
			distinct = append(distinct, item)
		}
	}
	return distinct
}
