package transport

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/transport/internal/exchange"
)

func withoutOPT(h dnstest.Handler) dnstest.Handler {
	return dnstest.Edit(h, func(m *dns.Msg) { m.Extra = nil })
}

// sendBack returns the query itself, with QR and code set.
func sendBack(code byte) dnstest.Handler {
	return func(q *dnstest.Query) {
		reply := bytes.Clone(q.Raw)
		reply[2] |= 0x80
		reply[3] |= code
		q.ReplyRaw(reply)
	}
}

// appendAnswer puts its answer behind the whole query, and so behind the OPT.
func appendAnswer(q *dnstest.Query) {
	reply := append(bytes.Clone(q.Raw), 0xc0, 12, 0, 1, 0, 1, 0, 0, 0, 60, 0, 4, 192, 0, 2, 1)
	reply[2], reply[3], reply[7] = 0x81, 0x80, 1
	q.ReplyRaw(reply)
}

func plainQueries(server *dnstest.Server) int {
	return len(slices.DeleteFunc(server.Queries(), func(q *dnstest.Query) bool { return q.Msg.IsEdns0() != nil }))
}

func TestRouterThatMishandlesEDNSIsDowngraded(t *testing.T) {
	t.Parallel()
	for name, withEDNS := range map[string]dnstest.Handler{
		"drops":             dnstest.Drop,
		"FORMERR":           withoutOPT(dnstest.Rcode(dns.RcodeFormatError)),
		"NOTIMP":            withoutOPT(dnstest.Rcode(dns.RcodeNotImplemented)),
		"SERVFAIL":          withoutOPT(dnstest.Rcode(dns.RcodeServerFailure)),
		"REFUSED with OPT":  dnstest.Rcode(dns.RcodeRefused),
		"BADVERS":           dnstest.Rcode(dns.RcodeBadVers),
		"bare REFUSED":      bareReply(dns.RcodeRefused),
		"empty":             withoutOPT(dnstest.Answer()),
		"echo":              sendBack(0),
		"echo with FORMERR": sendBack(dns.RcodeFormatError),
		"answer behind OPT": appendAnswer,
		"missing record":    missingRecord,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			server := dnstest.Start(t, dnstest.UDP, onlyWithoutEDNS(withEDNS))
			u := openUpstream(t, server.URL(), Options{})
			wantEcho(t, u, "a.test.")
			wantEcho(t, u, "b.test.")
			for _, q := range server.Queries() {
				if q.Name() == "b.test." && q.Msg.IsEdns0() != nil {
					t.Error("it was not remembered")
				}
			}
		})
	}
}

func TestFormErrWithOPTKeepsEDNS(t *testing.T) {
	t.Parallel()
	server := dnstest.Start(t, dnstest.UDP, onlyWithoutEDNS(dnstest.Rcode(dns.RcodeFormatError)))
	if err := askWithin(dnstest.Timeout, openUpstream(t, server.URL(), Options{}), "a.test."); err != nil || plainQueries(server) > 0 {
		t.Errorf("error %v, %d queries without EDNS", err, plainQueries(server))
	}
}

func TestPublicUpstreamIsNeverDowngraded(t *testing.T) {
	t.Parallel()
	oldServer := withoutOPT(dnstest.Rcode(dns.RcodeFormatError))
	server := dnstest.Start(t, dnstest.UDP, onlyWithoutEDNS(dnstest.ForName("old.test.", oldServer, dnstest.Drop)))
	u := openUpstream(t, "192.0.2.1", Options{Dial: func(ctx context.Context, network string, _ netip.AddrPort) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, network, server.Addr().String())
	}})
	wantEcho(t, u, "old.test.")
	if err := askWithin(1500*time.Millisecond, u, "a.test."); err == nil {
		t.Error("it was asked without EDNS")
	}
}

func TestWhichUpstreamsMayBeRouters(t *testing.T) {
	for address, want := range map[string]bool{
		"192.168.1.1": true, "tcp://[fd00::1]": true, "udp://localhost": true,
		"192.0.2.1": false, "tls://192.168.1.1": false, "https://192.168.1.1": false,
	} {
		isRouter := openUpstream(t, address, Options{}).server().edns.isRouter
		if got := isRouter != nil && isRouter(t.Context()); got != want {
			t.Errorf("%s: %v", address, got)
		}
	}
}

// A fakeRouter answers on a fake clock. A nil reply is lost.
type fakeRouter struct {
	*ednsFallback
	mu          sync.Mutex
	reply       func(*dns.Msg) *dns.Msg
	sent, plain int
}

func newFakeRouter(t *testing.T, reply func(*dns.Msg) *dns.Msg) *fakeRouter {
	r := &fakeRouter{reply: reply}
	r.ednsFallback = newEDNSFallback(func(ctx, _ context.Context, query []byte) ([]byte, error) {
		r.mu.Lock()
		if r.sent++; !exchange.HasOnlyOPT(query) {
			r.plain++
		}
		m := r.reply(dnstest.Unpack(query))
		r.mu.Unlock()
		if m == nil {
			<-ctx.Done()
			return nil, ctx.Err()
		}
		return dnstest.Pack(m), nil
	}, func(context.Context) bool { return true })
	t.Cleanup(r.close)
	return r
}

// ask reports whether the reply had EDNS, and how long it took.
func (r *fakeRouter) ask(name string) (hasEDNS bool, took time.Duration) {
	ctx, cancel := context.WithTimeout(context.Background(), 4*time.Second)
	defer cancel()
	started := time.Now()
	reply, err := r.exchange(ctx, context.Background(), dnstest.PackQuery(name, dns.TypeA))
	synctest.Wait()
	return err == nil && dnstest.Unpack(reply).IsEdns0() != nil, time.Since(started)
}

func TestGoodServerIsNotDowngraded(t *testing.T) {
	servFail := func(q *dns.Msg) *dns.Msg { return dnstest.NewReply(q).SetRcode(q, dns.RcodeServerFailure) }
	silent := func(*dns.Msg) *dns.Msg { return nil }
	isBadName := func(q *dns.Msg, _ int) bool { return q.Question[0].Name != "." && q.IsEdns0() != nil }
	untilCheck := func(_ *dns.Msg, nth int) bool { return nth <= 2 }
	for name, c := range map[string]struct {
		fails    func(q *dns.Msg, nth int) bool
		how      func(*dns.Msg) *dns.Msg
		maxPlain int
	}{
		"slow names":           {isBadName, silent, 0},
		"bogus names":          {isBadName, servFail, 0},
		"loss that ends":       {untilCheck, silent, 1},
		"a failure that ends":  {untilCheck, servFail, 1},
		"every query rejected": {func(*dns.Msg, int) bool { return true }, servFail, 1},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				nth := 0
				r := newFakeRouter(t, func(q *dns.Msg) *dns.Msg {
					if nth++; c.fails(q, nth) {
						return c.how(q)
					}
					return dnstest.EchoReply(q)
				})
				const queries = 20
				for i := range queries {
					r.ask(fmt.Sprintf("n%d.test.", i))
				}
				if !r.downgraded.IsZero() || r.plain > c.maxPlain || r.sent > queries*3/2 {
					t.Errorf("downgraded at %v, with %d queries, %d of them plain", r.downgraded, r.sent, r.plain)
				}
			})
		})
	}
}

func TestDowngradeLastsAsLongAsTheFault(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newFakeRouter(t, func(q *dns.Msg) *dns.Msg {
			if q.IsEdns0() != nil {
				return nil
			}
			return dnstest.EchoReply(q)
		})
		if _, took := r.ask("a.test."); took > 1500*time.Millisecond {
			t.Errorf("the first query took %v", took)
		}
		for range 3 {
			time.Sleep(downgradeLife + ednsCheckPause)
			if hasEDNS, took := r.ask("a.test."); hasEDNS || took > 0 {
				t.Errorf("a later query took %v, EDNS %v", took, hasEDNS)
			}
		}
		time.Sleep(downgradeLife + ednsCheckPause)
		r.mu.Lock()
		r.reply = dnstest.EchoReply
		r.mu.Unlock()
		r.ask("a.test.")
		if hasEDNS, _ := r.ask("a.test."); !hasEDNS {
			t.Error("the downgrade outlasted the fault")
		}
	})
}

func TestRouterWithoutTheRootIsDowngraded(t *testing.T) {
	t.Parallel()
	refuse := withoutOPT(dnstest.Rcode(dns.RcodeRefused))
	for _, withEDNS := range []dnstest.Handler{refuse, dnstest.Drop} {
		server := dnstest.Start(t, dnstest.UDP, func(q *dnstest.Query) {
			if q.Msg.IsEdns0() != nil {
				withEDNS(q)
			} else {
				dnstest.ForName(".", refuse, dnstest.Echo)(q)
			}
		})
		wantEcho(t, openUpstream(t, server.URL(), Options{}), "a.test.")
	}
}
