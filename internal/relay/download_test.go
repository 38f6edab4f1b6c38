package relay

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/dnsrelay/dnsrelay/hosts"
	"github.com/dnsrelay/dnsrelay/resolver"
)

func TestADownloadTriesEveryAddressOfItsHost(t *testing.T) {
	builder := new(hosts.Builder)
	if _, err := builder.AddTable("table", strings.NewReader("192.0.2.1 a.example\n192.0.2.2 a.example\n2001:db8::1 a.example\n")); err != nil {
		t.Fatal(err)
	}
	nobody := func(netip.Addr) bool { return false }
	own := resolver.New(resolver.Options{Hosts: builder.Build(), Allow: nobody})
	for _, working := range []string{"192.0.2.2:443", "[2001:db8::1]:443"} {
		synctest.Test(t, func(t *testing.T) {
			d := ownDialer{own, func(ctx context.Context, _, address string) (net.Conn, error) {
				switch address {
				case working:
					conn, _ := net.Pipe()
					return conn, nil
				case "192.0.2.1:443": // silent
					<-ctx.Done()
				}
				return nil, errors.ErrUnsupported
			}}
			if _, err := d.dial(t.Context(), "a.example:443"); err != nil {
				t.Errorf("%s was not reached: %v", working, err)
			}
			if _, err := d.dial(t.Context(), "a.invalid:443"); err == nil || !strings.Contains(err.Error(), "NXDOMAIN") {
				t.Errorf("got %v, want the cause", err)
			}
		})
	}
}
