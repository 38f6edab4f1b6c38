package e2e

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

func TestServesAsTheSystemResolver(t *testing.T) {
	isolated(t, func() {
		getent := dnstest.Program(t, "getent")
		// Unbound knows alias.zone.example, so only the table can make it vanish.
		hosts := tempFile(t, table+"0.0.0.0 alias.zone.example\n")
		r := listening(t, dnsrelay(t, "serve", "--hosts", hosts, "--upstream", startUnbound(t).plain.String()))
		r.waitLog(t, "listening", "127.0.0.1:53")

		const notFound = 2
		for _, tt := range []struct {
			database, key string
			status        int
			want          string
		}{
			{"hosts", "printer.table.example", 0, "2001:db8::77"},
			{"ahosts", "printer.table.example", 0, "192.0.2.77"},
			{"hosts", "192.0.2.77", 0, "printer.table.example"},
			{"hosts", "www.zone.example", 0, "2001:db8::10"},
			{"ahosts", "www.zone.example", 0, "192.0.2.10"},
			{"hosts", "alias.zone.example", notFound, ""},
		} {
			p := launch(t, getent, tt.database, tt.key)
			status := p.wait(t)
			if got := strings.Fields(p.stdout.String()); status != tt.status || (status == 0 && !slices.Contains(got, tt.want)) {
				t.Errorf("getent %s %s = %q, status %d; want %q, status %d", tt.database, tt.key, got, status, tt.want, tt.status)
			}
		}
	})
}

func TestREADMECommandWorksWithoutANetwork(t *testing.T) {
	isolated(t, func() {
		command := firstMatch(t, "README.md", `(?m)^go run \./cmd/dnsrelay ([^#\n]+)`)
		r := listening(t, dnsrelay(t, strings.Fields(command[1])...))

		entry := firstMatch(t, "testdata/hosts.txt", `(?m)^([1-9][0-9.]+)\s+(\w\S+)`)
		dig.ask(t, r.addr, entry[2], dns.TypeA).want(t, "NOERROR", entry[2]+". A "+entry[1])

		failed := dig.ask(t, r.addr, "elsewhere.example", dns.TypeA)
		failed.want(t, "SERVFAIL")
		failed.wantText(t, `EDE: .*cloudflare-dns\.com.*(network|route)`)
		r.waitLog(t, "WRN", "cloudflare-dns.com")
	})
}

func TestTakenPort53NamesItsHolder(t *testing.T) {
	isolated(t, func() {
		stub := dnstest.StartWith(t, dnstest.Options{Protocol: dnstest.UDP, Addr: netip.MustParseAddrPort("127.0.0.53:53")})
		upstream := dnstest.Start(t, dnstest.UDP, nil)
		dnsrelay(t, "serve", "--listen", stub.Addr().String(), "--upstream", upstream.URL()).
			wantFailure(t, 1, fmt.Sprint("pid ", os.Getpid()), "--listen")
	})
}

func TestWildcardRepliesFromTheAddressAsked(t *testing.T) {
	isolated(t, func() {
		listening(t, dnsrelay(t, "serve", "--listen", ":53", "--upstream", dnstest.Start(t, dnstest.UDP, nil).URL()))
		// dig takes no reply from another address. The first query is a miss, the second a hit.
		for _, addr := range []string{"127.0.0.2:53", "127.0.0.3:53"} {
			dig.ask(t, netip.MustParseAddrPort(addr), "a.example", dns.TypeA, "-b", "127.0.0.1").want(t, "NOERROR", "a.example. A "+dnstest.EchoIPv4)
		}
	})
}

// firstMatch returns the first match of pattern in a file of the repository, and its groups.
func firstMatch(t *testing.T, file, pattern string) []string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(repository, file))
	if err != nil {
		t.Fatal(err)
	}
	match := regexp.MustCompile(pattern).FindStringSubmatch(string(text))
	if match == nil {
		t.Fatalf("%s has nothing like %q", file, pattern)
	}
	return match
}
