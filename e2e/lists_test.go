package e2e

import (
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

// exchange asks r for an address, from 127.0.0.host.
func (r *relay) exchange(host byte, name string) (*dns.Msg, error) {
	client := dns.Client{Timeout: dnstest.Timeout, Dialer: &net.Dialer{LocalAddr: &net.UDPAddr{IP: net.IPv4(127, 0, 0, host)}}}
	reply, _, err := client.Exchange(dnstest.NewQuery(name, dns.TypeA), r.addr.String())
	return reply, err
}

const blocked = "NXDOMAIN"

// verdict returns the address that 127.0.0.host gets for name, or else the rcode.
func (r *relay) verdict(t *testing.T, host byte, name string) string {
	t.Helper()
	reply, err := r.exchange(host, name)
	if err != nil {
		t.Fatal(err)
	}
	if len(reply.Answer) == 0 {
		return dns.RcodeToString[reply.Rcode]
	}
	return dns.Field(reply.Answer[len(reply.Answer)-1], 1)
}

func (r *relay) wantVerdict(t *testing.T, name, want string) {
	t.Helper()
	if got := r.verdict(t, 1, name); got != want {
		t.Errorf("%s: got %s, want %s", name, got, want)
	}
}

func (r *relay) awaitVerdict(t *testing.T, name, want string) {
	t.Helper()
	dnstest.Eventually(t, name+" gets "+want, func() bool { return r.verdict(t, 1, name) == want })
}

// replace changes a file as editors do, by a rename.
func replace(t *testing.T, path, content string) {
	t.Helper()
	if err := os.Rename(tempFile(t, content), path); err != nil {
		t.Fatal(err)
	}
}

// publish serves a list over HTTPS, at a host name that only a test's upstream knows.
func publish(t *testing.T, list string) (server *httptest.Server, url string) {
	t.Helper()
	server = httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, list) }))
	server.TLS = &tls.Config{Certificates: []tls.Certificate{*dnstest.DefaultCA().Issue(dnstest.Hostname)}}
	server.StartTLS()
	t.Cleanup(server.Close)
	port := netip.MustParseAddrPort(server.Listener.Addr().String()).Port()
	return server, fmt.Sprintf("https://me:secret@%s:%d/list.txt?key=secret", dnstest.Hostname, port)
}

// knowingThePublisher starts an upstream that gives all other names 192.0.2.1.
func knowingThePublisher(t *testing.T) *dnstest.Server {
	t.Helper()
	return dnstest.Start(t, dnstest.UDP,
		dnstest.ForName(dnstest.Hostname+".", dnstest.Answer("@ 60 A 127.0.0.1"), dnstest.Answer("@ 60 A 192.0.2.1")))
}

func timesAsked(upstream *dnstest.Server, name string) (n int) {
	for _, q := range upstream.Queries() {
		if q.Name() == name {
			n++
		}
	}
	return n
}

func TestListsByFileAndURLOutliveTheirServer(t *testing.T) {
	t.Parallel()
	upstream := knowingThePublisher(t)
	server, url := publish(t, "||tracker.example^\n")
	flags := []string{
		"--blocklist", tempFile(t, "ads.example\n"+dnstest.Hostname+"\nsite.example##.banner\n"), "--blocklist", url,
		"--allowlist", tempFile(t, "good.tracker.example\n"), "--ca-file", dnstest.CAFile(t), "--state-dir", t.TempDir(),
	}
	offline := func(command ...string) *process {
		return dnsrelay(t, slices.Concat(command, flags, []string{"--upstream", upstream.URL()})...)
	}
	wantOutput := func(p *process, part string) {
		t.Helper()
		if status, out := p.wait(t), p.stdout.String(); status != 0 || !strings.Contains(out, part) || strings.Contains(out, "secret") {
			t.Errorf("exit status %d; want 0, %q and no secret in:\n%s", status, part, out)
		}
	}
	wantOutput(offline("explain", "tracker.example"), "not considered")
	if n := len(upstream.Queries()); n != 0 {
		t.Errorf("explain sent %d queries", n)
	}
	wantOutput(offline("check"), "adblock")
	if left, _ := os.ReadDir(flags[len(flags)-1]); len(left) != 0 {
		t.Errorf("explain and check wrote %v", left)
	}

	r := serve(t, upstream.URL(), flags...)
	r.wantVerdict(t, "www.ads.example.", blocked)
	r.awaitVerdict(t, "a.tracker.example.", blocked) // although the list's own host is blocked
	r.wantVerdict(t, "good.tracker.example.", "192.0.2.1")
	r.wantVerdict(t, "site.example.", "192.0.2.1")
	r.waitLog(t, "skipped", "line=3")
	r.stop(t)
	if strings.Contains(r.stderr.String(), "secret") {
		t.Error("the log holds a secret of the URL")
	}

	server.Close()
	serve(t, upstream.URL(), flags...).wantVerdict(t, "b.tracker.example.", blocked)
	wantOutput(offline("explain", "tracker.example"), "||tracker.example^")
	wantOutput(offline("check"), "saved copy")
	flags = flags[:len(flags)-2]
	offline("check").wantFailure(t, 1, dnstest.Hostname)
}

func TestDownloadsGoThroughTheProxy(t *testing.T) {
	t.Parallel()
	upstream, proxy := answering(t, dnstest.TCP, "192.0.2.1"), dnstest.StartProxy(t, "socks5", "me:secret")
	_, url := publish(t, "ads.example\n")
	r := serve(t, upstream.URL(), "--blocklist", url, "--ca-file", dnstest.CAFile(t), "--proxy", fmt.Sprint("socks5://me:secret@", proxy.Addr()))
	r.awaitVerdict(t, "ads.example.", blocked)
	if timesAsked(upstream, dnstest.Hostname+".") != 0 {
		t.Error("the list's host was resolved around the proxy")
	}
}

func TestClientsShareTheCacheButNotVerdicts(t *testing.T) {
	t.Parallel()
	if probe, err := net.ListenPacket("udp", "127.0.0.2:0"); err != nil {
		dnstest.Unavailable(t, "loopback has a single address: %v", err)
	} else {
		probe.Close()
	}
	upstream := answering(t, dnstest.UDP, "192.0.2.1")
	r := serve(t, upstream.URL(), "--blocklist", tempFile(t, "ads.example\nschool.example\n"), "--config", tempFile(t, fmt.Sprintf(`
clients:
  - {name: kids, match: 127.0.0.4/30, blocklist: '%s', allowlist: '%s'}
  - {name: work, match: 127.0.0.5, filter: false}
`, tempFile(t, "social.example\n"), tempFile(t, "school.example\n"))))

	const other, kids, work = 1, 4, 5
	for name, blockedFor := range map[string][]byte{"ads.example.": {other, kids}, "social.example.": {kids}, "school.example.": {other}} {
		for _, host := range []byte{other, kids, work, other, kids, work} {
			if got := r.verdict(t, host, name); (got == blocked) != slices.Contains(blockedFor, host) {
				t.Errorf("%s from 127.0.0.%d: got %s", name, host, got)
			}
		}
		if n := timesAsked(upstream, name); n != 1 {
			t.Errorf("%s went upstream %d times", name, n)
		}
	}
}

func TestARouteFollowsItsList(t *testing.T) {
	t.Parallel()
	standard, near := answering(t, dnstest.UDP, "192.0.2.1"), answering(t, dnstest.UDP, "192.0.2.2")
	list := tempFile(t, "server=/near.example/127.0.0.9\n")
	r := serve(t, standard.URL(), "--upstream", "[/far.near.example/]"+standard.URL(),
		"--config", tempFile(t, fmt.Sprintf("routes:\n  - lists: '%s'\n    upstream: %s\n", list, near.URL())))
	r.wantVerdict(t, "www.near.example.", "192.0.2.2")
	r.wantVerdict(t, "far.near.example.", "192.0.2.1")
	r.wantVerdict(t, "moved.example.", "192.0.2.1")
	replace(t, list, "moved.example\n")
	r.awaitVerdict(t, "moved.example.", "192.0.2.2")
	r.wantVerdict(t, "www.near.example.", "192.0.2.1")
}

func TestChangedFilesTakeEffectForCachedNames(t *testing.T) {
	t.Parallel()
	upstream := answering(t, dnstest.UDP, "192.0.2.1")
	list, table := tempFile(t, "old.example\n"), tempFile(t, "10.0.0.1 nas.example\n")
	r := serve(t, upstream.URL(), "--blocklist", list, "--hosts", table)
	r.wantVerdict(t, "new.example.", "192.0.2.1")
	replace(t, list, "new.example\n")
	r.awaitVerdict(t, "new.example.", blocked)
	r.wantVerdict(t, "old.example.", "192.0.2.1")

	replace(t, table, "10.0.0.2 old.example\n")
	r.awaitVerdict(t, "old.example.", "10.0.0.2")
	replace(t, list, "<!DOCTYPE html>\n<html></html>\n")
	r.waitLog(t, "HTML")
	r.wantVerdict(t, "new.example.", blocked)
}

func TestAReloadUnderLoadLosesNoQueryAndLetsNothingThrough(t *testing.T) {
	t.Parallel()
	var rules strings.Builder
	for i := range 20_000 {
		fmt.Fprintf(&rules, "ads%d.example\n", i)
	}
	upstream, list := answering(t, dnstest.TCP, "192.0.2.1"), tempFile(t, rules.String())
	r := serve(t, upstream.URL(), "--blocklist", list)

	var done atomic.Bool
	var clients sync.WaitGroup
	defer clients.Wait()
	defer done.Store(true)
	for format, want := range map[string]int{"%d.ads19999.example.": dns.RcodeNameError, "%d.fine.example.": dns.RcodeSuccess} {
		clients.Go(func() {
			for i := 0; !done.Load(); i++ {
				if reply, err := r.exchange(1, fmt.Sprintf(format, i)); err != nil || reply.Rcode != want {
					t.Errorf("got %v, %v", reply, err)
					return
				}
			}
		})
	}
	for round := range 4 {
		marker := fmt.Sprintf("round%d.example.", round)
		replace(t, list, marker+"\n"+rules.String())
		r.awaitVerdict(t, marker, blocked)
	}
}
