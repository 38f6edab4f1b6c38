package portal

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/netx/dial"
	"github.com/dnsrelay/dnsrelay/internal/netx/nat64"
	"github.com/dnsrelay/dnsrelay/wire"
)

const (
	fetchTimeout  = 5 * time.Second
	maxHeaderSize = 16 << 10
	// otherFamilyWait is how long one family's addresses wait for the other's. Some
	// portals never reply to AAAA.
	otherFamilyWait = 250 * time.Millisecond
	maxAddresses    = 8 // of each family
)

var (
	// offLimits are "this host", and the metadata services of clouds that are not link-local.
	offLimits = []netip.Prefix{
		netip.MustParsePrefix("0.0.0.0/8"), netip.MustParsePrefix("::/96"),
		netip.MustParsePrefix("100.100.100.200/32"), netip.MustParsePrefix("168.63.129.16/32"),
		netip.MustParsePrefix("192.0.0.192/32"), netip.MustParsePrefix("fd00:ec2::/32"),
		netip.MustParsePrefix("fd20:ce::254/128"),
	}
	wellKnownNAT64 = netip.MustParsePrefix("64:ff9b::/96")
)

// A fetcher makes the requests of one check: through the network's servers alone,
// with no proxy and no cookies.
type fetcher struct {
	opts Options
	// onLoopback says that the network's server is on this machine, so its portal may be too.
	onLoopback atomic.Bool
}

func (f *fetcher) fetch(ctx context.Context, page *url.URL) (finding, error) {
	ctx, cancel := context.WithTimeout(ctx, fetchTimeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, page.String(), nil)
	if err != nil {
		return finding{}, err
	}
	// Some portals redirect only browsers, and the network need not learn what asks.
	request.Header.Set("User-Agent", "Mozilla/5.0")
	request.Header.Set("Cache-Control", "no-cache")
	client := &http.Transport{
		DisableKeepAlives: true, DisableCompression: true, MaxResponseHeaderBytes: maxHeaderSize,
		TLSHandshakeTimeout: fetchTimeout,
		// The context that net/http passes outlives the request.
		DialContext: func(_ context.Context, _, address string) (net.Conn, error) {
			return dial.TCP(ctx, address, f.lookup, f.connect)
		},
	}
	defer client.CloseIdleConnections()
	response, err := client.RoundTrip(request)
	if err != nil {
		return finding{}, err
	}
	defer response.Body.Close()
	return readResponse(page, response)
}

// connect dials an IP address, through NAT64 if that is the only way.
func (f *fetcher) connect(ctx context.Context, network, address string) (net.Conn, error) {
	to, err := netip.ParseAddrPort(address)
	if err != nil {
		return nil, err
	}
	if !f.mayDial(to.Addr().Unmap()) {
		return nil, fmt.Errorf("%s is no place for a sign-in page", to.Addr())
	}
	return nat64.Dial(to, f.opts.NAT64, func(to netip.AddrPort) (net.Conn, error) { return f.opts.Dial(ctx, network, to.String()) })
}

// mayDial keeps a portal from aiming the relay at services that trust this machine.
func (f *fetcher) mayDial(ip netip.Addr) bool {
	if ip.IsLoopback() {
		return f.onLoopback.Load()
	}
	prefix := f.opts.NAT64()
	if !prefix.Contains(ip) {
		prefix = wellKnownNAT64
	}
	if ip4, ok := nat64.Extract(prefix, ip); ok {
		ip = ip4
	} else if prefix.Contains(ip) && prefix.Bits() == 96 {
		return false // it stands for an address that no translator should reach
	}
	return ip.IsGlobalUnicast() && !slices.ContainsFunc(offLimits, func(p netip.Prefix) bool { return p.Contains(ip) })
}

// lookup asks the network's servers for the addresses of host.
func (f *fetcher) lookup(ctx context.Context, host string) ([]netip.Addr, error) {
	name, err := wire.ParseName(host)
	if err != nil {
		return nil, err
	}
	results := make(chan result, 2)
	for _, t := range []wire.Type{wire.TypeA, wire.TypeAAAA} {
		go func() {
			results <- traced(ctx, f.opts.Network.Exchange, wire.Question{Name: name, Type: t}.AppendQuery(nil))
		}()
	}
	var ips []netip.Addr
	var enough <-chan time.Time
	for range 2 {
		select {
		case res := <-results:
			if isOnLoopback(res.trace.Upstream) {
				f.onLoopback.Store(true)
			}
			if ips, err = append(ips, addressesIn(res.reply)...), res.err; len(ips) > 0 {
				enough = time.After(otherFamilyWait)
			}
		case <-enough:
		}
	}
	if len(ips) == 0 {
		return nil, errors.Join(fmt.Errorf("the network's servers gave no address for %s", name), err)
	}
	return ips, nil
}

func addressesIn(reply []byte) (ips []netip.Addr) {
	var r wire.Response
	if r.Parse(reply) != nil {
		return nil
	}
	for _, rec := range r.Records() {
		isAddress := rec.Section == wire.AnswerSection && (rec.Type == wire.TypeA || rec.Type == wire.TypeAAAA)
		if ip, ok := netip.AddrFromSlice(reply[rec.Data:rec.End]); ok && isAddress && len(ips) < maxAddresses {
			ips = append(ips, ip)
		}
	}
	return ips
}

// isOnLoopback takes a server as a trace names it.
func isOnLoopback(server string) bool {
	_, hostPort, _ := strings.Cut(server, "://")
	ip, err := netip.ParseAddr((&url.URL{Host: hostPort}).Hostname())
	return err == nil && ip.IsLoopback()
}
