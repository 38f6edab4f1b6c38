package network

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/network/portal"
	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

var errNoRoute = errors.New("no route")

// openFile follows a file that holds text, on a machine that can reach nothing.
func openFile(t *testing.T, text string) (_ *Follower, path string) {
	path = filepath.Join(t.TempDir(), "resolv.conf")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	f := Open(Options{ResolvConf: path, Portals: true, Transport: transport.Options{
		IsSelf: func(server netip.AddrPort) bool { return server.Addr() == netip.MustParseAddr("127.0.0.9") },
		Dial:   func(context.Context, string, netip.AddrPort) (net.Conn, error) { return nil, errNoRoute },
	}})
	t.Cleanup(func() { f.Close() })
	return f, path
}

func TestOpenPortalEndsBeforeTheNewNetworkCanBeAsked(t *testing.T) {
	f, path := openFile(t, "nameserver 127.0.0.2\n")
	f.Portal.Use(portal.Upstreams{Default: transportFunc(func(context.Context, *wire.Query, []byte) ([]byte, error) { return nil, errNoRoute })})
	atMove := make(chan portal.Status, 8)
	f.Start(func() { atMove <- f.Portal.Status() })
	for f.Portal.Status().State == portal.Online { // until the first probe has failed
		time.Sleep(time.Millisecond)
	}
	if err := f.Portal.Open(time.Hour); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(path, []byte("nameserver 127.0.0.3\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	if status := <-atMove; !status.OpenUntil.IsZero() {
		t.Errorf("every name goes to the new network: %+v", status)
	}
}

func TestSearchDomainStaysPrivateWithoutAServer(t *testing.T) {
	for _, servers := range []string{"", "nameserver 127.0.0.9\n"} {
		f, _ := openFile(t, servers+"search campus example.com com\n")
		if got, want := joined(f.Current().PrivateDomains()), joined(slices.Concat(customaryDomains, mustParse("campus"))); got != want {
			t.Errorf("with %q the private domains are %s, want %s", servers, got, want)
		}
	}
}
