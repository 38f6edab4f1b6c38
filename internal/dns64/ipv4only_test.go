package dns64

import (
	"context"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/transport"
)

func TestDiscover(t *testing.T) {
	for _, c := range []struct {
		served
		want  string
		fails bool
	}{
		{served: with("@ 9 AAAA fd00:64::c000:aa", "@ 9 AAAA 64:ff9b::c000:ab"), want: wellKnown},
		{served: with("@ 9 AAAA 2001:db8:c000:aa::c000:ab"), want: "2001:db8:c000:aa::/96"},
		{served: with("@ 9 AAAA 2001:db8:c000:aa::1"), want: "2001:db8::/32"},
		{served: with("@ 9 AAAA 2001:db8::1", "@ 9 AAAA ::ffff:192.0.0.170", "@ 9 AAAA fe80::c000:aa")},
		{served: with(soa)},
		{served: served{code: dns.RcodeNameError}},
		{served: served{code: dns.RcodeServerFailure}, fails: true},
	} {
		want, _ := netip.ParsePrefix(c.want)
		if got, err := Discover(t.Context(), zone{dns.TypeAAAA: c.served}.serve(t)); got != want || (err != nil) != c.fails {
			t.Errorf("%+v: got %s, error %v", c.served, got, err)
		}
	}
}

func TestIPv4OnlyIsAnsweredHere(t *testing.T) {
	s := New(zone{dns.TypeDS: with(soa)}.serve(t), netip.MustParsePrefix(wellKnown), false)
	for _, c := range []struct {
		name  string
		qtype uint16
		want  string
	}{
		{"ipv4only.arpa.", dns.TypeA, "NOERROR, @ 600 A 192.0.0.170, @ 600 A 192.0.0.171"},
		{"IPv4only.arpa.", dns.TypeAAAA, "NOERROR, @ 600 AAAA 64:ff9b::c000:aa, @ 600 AAAA 64:ff9b::c000:ab"},
		{"ipv4only.arpa.", dns.TypeTXT, "NOERROR, SOA"},
		{"ipv4only.arpa.", dns.TypeDS, "NOERROR AD, SOA"},
		{"x.ipv4only.arpa.", dns.TypeA, "NXDOMAIN, SOA"},
	} {
		if got := ask(t.Context(), t, s, c.name, c.qtype, false); got != c.want {
			t.Errorf("%s %d:\ngot  %s\nwant %s", c.name, c.qtype, got, c.want)
		}
	}
}

// Unbound forwards every name to the test's own server.
const unboundConfig = `
remote-control:
	control-enable: no
server:
	interface: 127.0.0.1@%d
	so-reuseport: no
	do-ip6: no
	username: ""
	chroot: ""
	directory: ""
	pidfile: ""
	use-syslog: no
	do-not-query-localhost: no
	module-config: "dns64 iterator"
	dns64-prefix: %s
forward-zone:
	name: "."
	forward-addr: 127.0.0.1@%d
`

func TestDiscoverFromUnbound(t *testing.T) {
	unbound := dnstest.Program(t, "unbound")
	source := dnstest.Start(t, dnstest.UDP, func(q *dnstest.Query) {
		if q.Msg.Question[0].Qtype == dns.TypeA {
			dnstest.Answer("@ 60 A 192.0.0.170", "@ 60 A 192.0.0.171")(q)
		} else {
			dnstest.Answer()(q)
		}
	})
	for _, prefix := range []string{wellKnown, "2001:db8::/32", "2001:db8:100::/40", "2001:db8:122::/48", "2001:db8:122:300::/56", "fd00:1:2:3::/64"} {
		t.Run(prefix, func(t *testing.T) {
			free, config := dnstest.Start(t, dnstest.UDP, nil), filepath.Join(t.TempDir(), "unbound.conf")
			if err := os.WriteFile(config, fmt.Appendf(nil, unboundConfig, free.Addr().Port(), prefix, source.Addr().Port()), 0o600); err != nil {
				t.Fatal(err)
			}
			free.Stop() // it only found a port
			cmd := exec.CommandContext(t.Context(), unbound, "-d", "-c", config)
			cmd.Stderr = t.Output()
			if err := cmd.Start(); err != nil {
				t.Fatal(err)
			}
			t.Cleanup(func() { _ = cmd.Wait() })
			addr, _ := transport.ParseAddress(free.URL())
			server, err := transport.New(addr, transport.Options{})
			if err != nil {
				t.Fatal(err)
			}
			defer server.Close()

			var got netip.Prefix
			dnstest.Eventually(t, "Unbound answers", func() bool {
				ctx, cancel := context.WithTimeout(t.Context(), time.Second)
				defer cancel()
				got, err = Discover(ctx, server)
				return err == nil
			})
			if got.String() != prefix {
				t.Errorf("discovered %s", got)
			}
		})
	}
}
