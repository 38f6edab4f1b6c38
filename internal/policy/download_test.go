package policy

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/dnsrelay/dnsrelay/internal/netx/dial"
	"github.com/dnsrelay/dnsrelay/resolver"
)

func TestADownloadTriesEveryAddressOfItsHost(t *testing.T) {
	nobody := func(netip.Addr) bool { return false }
	own := resolver.New(resolver.Options{Hosts: table(t, "192.0.2.1 a.example\n192.0.2.2 a.example\n2001:db8::1 a.example\n"), Allow: nobody})
	for _, working := range []string{"192.0.2.2:443", "[2001:db8::1]:443"} {
		synctest.Test(t, func(t *testing.T) {
			connect := func(ctx context.Context, _, address string) (net.Conn, error) {
				switch address {
				case working:
					conn, _ := net.Pipe()
					return conn, nil
				case "192.0.2.1:443": // silent
					<-ctx.Done()
				}
				return nil, errors.ErrUnsupported
			}
			if _, err := dial.TCP(t.Context(), "a.example:443", ownLookup{own}.resolve, connect); err != nil {
				t.Errorf("%s was not reached: %v", working, err)
			}
			if _, err := dial.TCP(t.Context(), "a.invalid:443", ownLookup{own}.resolve, connect); err == nil || !strings.Contains(err.Error(), "NXDOMAIN") {
				t.Errorf("got %v, want the cause", err)
			}
		})
	}
}
