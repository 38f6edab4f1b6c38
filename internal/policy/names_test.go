package policy

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/dnsrelay/dnsrelay/internal/config/configtest"
	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

func writeFiles(t *testing.T, files map[string]string) {
	t.Helper()
	t.Chdir(t.TempDir())
	if err := os.Mkdir("etc", 0o700); err != nil {
		t.Fatal(err)
	}
	for name, text := range files {
		if err := os.WriteFile(name, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
}

func TestAShortNameIsReachedAtItsBuiltInAddressUnlessATableHasIt(t *testing.T) {
	writeFiles(t, map[string]string{"table": "192.0.2.7 adguard\n"})
	for flags, want := range map[string]string{
		"--doh quad9": "9.9.9.9", "--doh Google": "8.8.8.8", "--doh alidns": "223.5.5.5", "--upstream cloudflare": "1.1.1.1",
		"--doh cloudflare-family": "1.1.1.3", "--doh cloudflare-security": "1.1.1.2",
		"--doh adguard": "94.140.14.14", "--doh adguard-family --hosts table": "94.140.14.15", "--doh adguard --hosts table": "192.0.2.7",
	} {
		t.Run(flags, func(t *testing.T) {
			ctx, cancel := context.WithTimeout(t.Context(), dnstest.Timeout)
			defer cancel()
			var first sync.Once
			dialled := make(chan netip.AddrPort, 1)
			cfg := configtest.Load(t, strings.Fields(flags)...)
			g, err := Open(cfg, OpenOptions{Log: configtest.Logger(t, io.Discard, cfg), Adjust: func(opts *transport.Options) {
				opts.Dial = func(_ context.Context, _ string, addr netip.AddrPort) (net.Conn, error) {
					first.Do(func() { dialled <- addr; cancel() })
					return nil, errors.ErrUnsupported
				}
			}})
			if err != nil {
				t.Fatal(err)
			}
			defer g.Close()
			name, _ := wire.ParseName("a.example")
			_, err = g.Upstreams.WithoutFallback().Exchange(ctx, wire.Question{Name: name, Type: wire.TypeA}.AppendQuery(nil))
			if len(dialled) == 0 {
				t.Fatalf("nothing was dialled: %v", err)
			}
			if got := <-dialled; got.String() != want+":443" {
				t.Errorf("dialled %s, want %s", got, want)
			}
		})
	}
}

func TestACatalogueNameIsAListUnlessAFileHasIt(t *testing.T) {
	writeFiles(t, map[string]string{
		"oisd-small": "a.example\n", "etc/stevenblack": "b.example\n",
		"etc/config.yaml": `clients: [{match: 192.0.2.1, upstream: quad9, blocklist: [oisd-big, stevenblack],
  schedules: [{from: "21:00", to: "07:00", blocklist: oisd-small}]}]`,
	})
	cfg := configtest.Load(t, "--config=etc/config.yaml", "--blocklist=hagezi-pro", "--blocklist=oisd-small")
	g, err := Open(cfg, OpenOptions{Log: configtest.Logger(t, io.Discard, cfg)})
	if err != nil {
		t.Fatal(err)
	}
	defer g.Close()
	var remote []bool
	all := g.Lists.Status()
	for _, s := range all {
		remote = append(remote, s.Remote)
	}
	if !slices.Equal(remote, []bool{true, false, true, false, true}) || all[0].Name != "hagezi-pro" {
		t.Errorf("got %+v", all)
	}

	cfg = configtest.Load(t, "--blocklist=hagezi-pr")
	if _, err := Open(cfg, OpenOptions{Log: configtest.Logger(t, io.Discard, cfg)}); err == nil || !strings.Contains(err.Error(), `did you mean "hagezi-pro"`) {
		t.Errorf("got %v, want a hint", err)
	}
}
