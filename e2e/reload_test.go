//go:build unix

package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

// A reloadable is a relay whose settings are in a file that its test rewrites.
type reloadable struct {
	*relay
	file, url string
}

var dashboardAttribute = regexp.MustCompile(`url=(\S+)`)

// serveFile starts a relay on settings that must name an upstream, as must all that replace them.
func serveFile(t *testing.T, settings string) *reloadable {
	t.Helper()
	file := tempFile(t, settings)
	r := listening(t, dnsrelay(t, "serve", "--config", file, "--listen", "127.0.0.1:0", "--admin", "127.0.0.1:0", "--timeout", "20s"))
	return &reloadable{r, file, dashboardAttribute.FindStringSubmatch(r.waitLog(t, "dashboard", "url="))[1]}
}

func overwrite(t *testing.T, path, text string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
}

// call returns the status of a request, and decodes its body unless result is nil.
func (r *reloadable) call(t *testing.T, method, path string, result any) int {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), method, r.url+path, nil)
	if err != nil {
		t.Fatal(err)
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	if result != nil {
		if err := json.NewDecoder(response.Body).Decode(result); err != nil {
			t.Fatal(err)
		}
	}
	return response.StatusCode
}

func (r *reloadable) tryReload(t *testing.T, settings string) (result api.Reload) {
	t.Helper()
	overwrite(t, r.file, settings)
	r.call(t, http.MethodPost, "api/v1/reload", &result)
	return result
}

func (r *reloadable) reload(t *testing.T, settings string) api.Reload {
	t.Helper()
	result := r.tryReload(t, settings)
	if !result.OK {
		t.Fatalf("the reload failed: %s", result.Error)
	}
	return result
}

// answer returns the address of name, or else the rcode or the error.
func (r *reloadable) answer(name string) string {
	reply, _, err := (&dns.Client{Timeout: dnstest.Timeout}).Exchange(dnstest.NewQuery(name, dns.TypeA), r.addr.String())
	switch {
	case err != nil:
		return err.Error()
	case len(reply.Answer) == 0:
		return dns.RcodeToString[reply.Rcode]
	}
	return dns.Field(reply.Answer[0], 1)
}

func (r *reloadable) wantAnswer(t *testing.T, name string, oneOf ...string) {
	t.Helper()
	if got := r.answer(name); !slices.Contains(oneOf, got) {
		t.Errorf("%s: got %s, want one of %q", name, got, oneOf)
	}
}

func TestAHundredReloadsLoseNoQueryAndLeaveNothingBehind(t *testing.T) {
	t.Parallel()
	servers := []*dnstest.Server{answering(t, dnstest.TCP, "192.0.2.1"), answering(t, dnstest.TCP, "192.0.2.2")}
	routed := answering(t, dnstest.TCP, "10.0.0.1")
	lists := []string{tempFile(t, "ads.example\na.example\n"), tempFile(t, "ads.example\nb.example\n")}
	settings := func(i int) string {
		return fmt.Sprintf("upstream: [%s, '[/corp.example/]%s']\nblocklist: %s\n", servers[i%2].URL(), routed.URL(), lists[i%2])
	}
	r := serveFile(t, settings(0))

	var load sync.WaitGroup
	var over atomic.Bool
	finish := func() { over.Store(true); load.Wait() }
	defer finish()
	for client := range 3 {
		load.Go(func() {
			for i := 0; !over.Load() && !t.Failed(); i++ {
				r.wantAnswer(t, fmt.Sprintf("n%d.c%d.example.", i, client), "192.0.2.1", "192.0.2.2")
				r.wantAnswer(t, fmt.Sprintf("n%d.c%d.corp.example.", i, client), "10.0.0.1")
				r.wantAnswer(t, "ads.example.", "NXDOMAIN")
			}
		})
	}
	for i := 1; i <= 100; i++ {
		r.reload(t, settings(i))
		r.wantAnswer(t, "www.example.", fmt.Sprint("192.0.2.", 1+i%2))
	}
	finish()

	r.reload(t, "upstream: "+routed.URL())
	for _, s := range servers {
		s.WaitUntil(t, func(s dnstest.Stats) bool { return s.Open() == 0 })
	}
	if n := len(routed.Conns()); n > 8 {
		t.Errorf("the upstream that never changed got %d connections", n)
	}
}

func TestAReloadKeepsTheCacheHealthAndAPause(t *testing.T) {
	t.Parallel()
	standard, before, after := answering(t, dnstest.TCP, "192.0.2.1"), answering(t, dnstest.UDP, "10.0.0.1"), answering(t, dnstest.UDP, "10.0.0.2")
	settings := "blocklist: " + tempFile(t, "ads.example\n") + "\nupstream: [" + standard.URL() + ", '[/corp.example/]%s']\n"
	r := serveFile(t, fmt.Sprintf(settings, before.URL()))
	r.wantAnswer(t, "www.example.", "192.0.2.1")
	r.wantAnswer(t, "corp.example.", "10.0.0.1")
	r.call(t, http.MethodPost, "api/v1/pause?duration=1h", nil)

	standard.SetHandler(dnstest.Answer("@ 60 A 192.0.2.9"))
	r.reload(t, fmt.Sprintf(settings, after.URL())+"block-mode: refused\n")
	var status api.Status
	if r.call(t, http.MethodGet, "api/v1/status", &status); status.Upstreams[0].State != "up" || status.Upstreams[1].State != "unknown" {
		t.Errorf("upstreams: %+v", status.Upstreams)
	}
	r.wantAnswer(t, "www.example.", "192.0.2.1")
	r.wantAnswer(t, "corp.example.", "10.0.0.2")
	r.wantAnswer(t, "ads.example.", "192.0.2.9")
	r.call(t, http.MethodPost, "api/v1/resume", nil)
	r.wantAnswer(t, "ads.example.", "REFUSED")

	r.reload(t, fmt.Sprintf(settings, after.URL())+"clients: [{match: 127.0.0.1, filter: false}]\n")
	r.wantAnswer(t, "ads.example.", "192.0.2.9")
	r.reload(t, fmt.Sprintf(settings, after.URL())+"allow-from: 192.0.2.0/24\n")
	r.wantAnswer(t, "www.example.", "REFUSED")
}

func TestAReplacedUpstreamClosesOnlyAfterItsQueries(t *testing.T) {
	t.Parallel()
	release := make(chan struct{})
	slow := dnstest.Start(t, dnstest.TCP, dnstest.ForName("slow.example.", dnstest.Hold(release, dnstest.Answer("@ 60 A 192.0.2.1")), dnstest.Echo))
	next := answering(t, dnstest.TCP, "192.0.2.2")
	r := serveFile(t, "upstream: "+slow.URL())
	var asking sync.WaitGroup
	asking.Go(func() { r.wantAnswer(t, "slow.example.", "192.0.2.1") })
	slow.WaitQueries(t, 1)

	// An idle upstream that was replaced later closes first.
	r.reload(t, "upstream: "+next.URL())
	r.wantAnswer(t, "www.example.", "192.0.2.2")
	r.reload(t, "upstream: "+answering(t, dnstest.UDP, "192.0.2.3").URL())
	next.WaitUntil(t, func(s dnstest.Stats) bool { return s.Open() == 0 })
	close(release)
	asking.Wait()
	slow.WaitUntil(t, func(s dnstest.Stats) bool { return s.Open() == 0 })
}

func TestABadReloadKeepsAllTheOldSettings(t *testing.T) {
	t.Parallel()
	old, other := answering(t, dnstest.UDP, "192.0.2.1"), "upstream: "+answering(t, dnstest.UDP, "192.0.2.2").URL()+"\n"
	removed, spoilt := tempFile(t, "ads.example\n"), tempFile(t, "spy.example\n")
	r := serveFile(t, fmt.Sprintf("upstream: %s\nblocklist: [%s, %s]\n", old.URL(), removed, spoilt))
	if err := os.Remove(removed); err != nil {
		t.Fatal(err)
	}
	overwrite(t, spoilt, "<html>\n")
	web := httptest.NewServer(http.NotFoundHandler())
	defer web.Close()

	for i, bad := range []struct{ settings, cause string }{
		{"blocklist: [", "YAML"},
		{"block-mod: null", "unknown key"},
		{"blocklist: " + removed, "no such file"},
		{"blocklist: " + spoilt, spoilt},
		{"hosts: absent.txt", "absent.txt"},
		{"ca-file: absent.pem", "absent.pem"},
		{"blocklist: " + web.URL, "404"},
	} {
		if result := r.tryReload(t, other+bad.settings); result.OK || !strings.Contains(result.Error, bad.cause) {
			t.Errorf("%s: %+v", bad.settings, result)
		}
		r.waitLog(t, "cannot reload, so the old settings stay", bad.cause)
		r.wantAnswer(t, fmt.Sprintf("n%d.example.", i), "192.0.2.1")
		r.wantAnswer(t, "ads.example.", "NXDOMAIN")
	}
	if result := r.tryReload(t, ""); result.OK || !strings.Contains(result.Error, "no settings") {
		t.Errorf("an emptied file: %+v", result)
	}
	if result := r.tryReload(t, other+"fallback: "+r.addr.String()); result.OK || !strings.Contains(result.Error, "own address") {
		t.Errorf("a loop: %+v", result)
	}
	r.wantAnswer(t, "last.example.", "192.0.2.1")
}

func TestDownloadedListsAreInForceWhenAReloadEnds(t *testing.T) {
	t.Parallel()
	web := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ads.example") }))
	defer web.Close()
	upstream := "upstream: " + answering(t, dnstest.UDP, "192.0.2.1").URL() + "\n"
	r := serveFile(t, upstream)
	r.reload(t, upstream+"blocklist: "+web.URL)
	r.wantAnswer(t, "ads.example.", "NXDOMAIN")
	web.Close()
	r.reload(t, upstream+"block-mode: refused\nblocklist: "+web.URL)
	r.wantAnswer(t, "ads.example.", "REFUSED")
}

func TestASettingThatNeedsARestartIsNamedUntilThen(t *testing.T) {
	t.Parallel()
	upstream := "upstream: " + answering(t, dnstest.UDP, "192.0.2.1").URL() + "\n"
	r := serveFile(t, upstream+"cache-size: 1MiB")
	for range 2 {
		if got := r.reload(t, upstream+"cache-size: 2MiB\nquery-log: '-'").NeedsRestart; !slices.Equal(got, []string{"cache-size", "query-log"}) {
			t.Errorf("needs a restart: %q", got)
		}
	}
	r.waitLog(t, "until a restart", "cache-size,query-log")
	var status api.Status
	if r.call(t, http.MethodGet, "api/v1/status", &status); status.Cache.MaxBytes != 1<<20 {
		t.Errorf("the cache has %d bytes", status.Cache.MaxBytes)
	}
	if got := r.reload(t, upstream+"cache-size: 1024KiB").NeedsRestart; len(got) > 0 {
		t.Errorf("needs a restart: %q", got)
	}
}

func TestAHangupDuringTheStartReloadsAfterIt(t *testing.T) {
	t.Parallel()
	pipe := filepath.Join(t.TempDir(), "list")
	if err := syscall.Mkfifo(pipe, 0o600); err != nil {
		t.Fatal(err)
	}
	file := tempFile(t, "upstream: "+answering(t, dnstest.UDP, "192.0.2.1").URL())
	p := dnsrelay(t, "serve", "--config", file, "--listen", "127.0.0.1:0", "--blocklist", pipe)
	var list *os.File
	dnstest.Eventually(t, "the relay reads the list, which holds up its start", func() bool {
		var err error
		list, err = os.OpenFile(pipe, os.O_WRONLY|syscall.O_NONBLOCK, 0)
		return err == nil
	})
	overwrite(t, file, "upstream: "+answering(t, dnstest.UDP, "192.0.2.2").URL())
	if err := p.cmd.Process.Signal(syscall.SIGHUP); err != nil {
		t.Fatal(err)
	}
	fmt.Fprintln(list, "ads.example")
	list.Close()

	r := &reloadable{relay: listening(t, p)}
	r.waitLog(t, "reloaded the settings")
	r.wantAnswer(t, "www.example.", "192.0.2.2")
	r.wantAnswer(t, "ads.example.", "NXDOMAIN")
}

func TestARelayIsNotReadyOnceItBeginsToStop(t *testing.T) {
	t.Parallel()
	release := make(chan struct{})
	slow := dnstest.Start(t, dnstest.UDP, dnstest.Hold(release, dnstest.Answer("@ 60 A 192.0.2.1")))
	r := serveFile(t, "upstream: "+slow.URL())
	if status := r.call(t, http.MethodGet, "readyz", nil); status != http.StatusOK {
		t.Errorf("while serving: %d", status)
	}
	var asking sync.WaitGroup
	asking.Go(func() { r.wantAnswer(t, "slow.example.", "192.0.2.1") })
	slow.WaitQueries(t, 1)
	if err := r.cmd.Process.Signal(syscall.SIGTERM); err != nil {
		t.Fatal(err)
	}
	r.waitLog(t, "stopping")
	if status := r.call(t, http.MethodGet, "readyz", nil); status != http.StatusServiceUnavailable {
		t.Errorf("while stopping: %d", status)
	}
	if r.tryReload(t, "upstream: "+slow.URL()).OK {
		t.Error("it reloaded while stopping")
	}
	close(release)
	asking.Wait()
	r.wait(t)
}

func TestCheckJudgesTheAdminSettingsAndTheQueryLog(t *testing.T) {
	t.Parallel()
	absent := filepath.Join(t.TempDir(), "absent", "file")
	for cause, flags := range map[string][]string{
		"needs --admin-token-file": {"--admin", ":8053"},
		"--admin-token-file: ":     {"--admin", "127.0.0.1:8053", "--admin-token-file", absent},
		"--query-log: ":            {"--query-log", absent},
	} {
		dnsrelay(t, append([]string{"check", "--upstream", "127.0.0.1:5300"}, flags...)...).wantFailure(t, 1, cause)
	}
}
