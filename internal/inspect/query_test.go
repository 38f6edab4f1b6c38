package inspect

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/dnsrelay/dnsrelay/internal/config/configtest"
	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

func TestPrivateNamesNeverReachAPublicFallback(t *testing.T) {
	for name, want := range map[string]bool{"a.example": true, "printer.lan": false, "a.corp.example": false} {
		var public, private atomic.Bool
		var stub transport.Options
		stub.Dial = func(_ context.Context, _ string, to netip.AddrPort) (net.Conn, error) {
			switch to.Addr().String() {
			case "192.0.2.1":
				public.Store(true)
			case "10.0.0.2":
				private.Store(true)
			}
			return nil, errors.ErrUnsupported
		}
		cfg := configtest.Load(t, strings.Fields("-u tcp://10.0.0.1 -u [/corp.example/]tcp://10.0.0.3 --fallback tcp://192.0.2.1 --fallback tcp://10.0.0.2")...)
		g, err := openReadOnly(cfg, configtest.Logger(t, io.Discard, cfg), func(opts *transport.Options) { opts.Dial = stub.Dial })
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(g.Close)
		q := wire.Question{Type: wire.TypeA}
		q.Name, _ = wire.ParseName(name)
		if _, err := ask(t.Context(), choose(g, q), dnstest.Timeout, q); err == nil {
			t.Fatal("an upstream that cannot be dialled replied")
		}
		if public.Load() != want || private.Load() == (name == "a.corp.example") {
			t.Errorf("%s: the public fallback was asked: %t, the private one: %t", name, public.Load(), private.Load())
		}
	}
}
