package e2e

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

// An adminRelay has --admin and a token, from a file that the commands share.
type adminRelay struct {
	*relay
	url, config, settings string
	flags                 []string // that lead a command to it
}

const adminToken = "token-secret"

func serveWithAdmin(t *testing.T, flags ...string) *adminRelay {
	t.Helper()
	t.Parallel()
	token := tempFile(t, adminToken+"\r\n")
	s := &adminRelay{settings: fmt.Sprintf("admin: 127.0.0.1:0\nadmin-token-file: %q\n", token)}
	s.config = tempFile(t, s.settings)
	upstream := "tcp://" + dnstest.Start(t, dnstest.UDP, dnstest.Answer("@ 300 A 192.0.2.1")).Addr().String() // which a proxy can carry
	s.relay = serve(t, upstream, append(flags, "-c", s.config, "--blocklist", tempFile(t, "ads.example\n"))...)
	s.url = regexp.MustCompile(`http://[\d.:]+`).FindString(s.waitLog(t, "dashboard", "url"))
	s.flags = []string{"--admin", s.url, "--admin-token-file", token}
	return s
}

func (s *adminRelay) command(t *testing.T, line string) *process {
	t.Helper()
	return dnsrelay(t, append(strings.Fields(line), s.flags...)...)
}

// run returns the output of a command, which must succeed and match pattern.
func (s *adminRelay) run(t *testing.T, line, pattern string) string {
	t.Helper()
	p := s.command(t, line)
	if status := p.wait(t); status != 0 || !regexp.MustCompile(pattern).MatchString(p.stdout.String()) {
		t.Fatalf("%s: exit status %d, want 0 and output like %q", line, status, pattern)
	}
	return p.stdout.String()
}

// ask returns once the relay has noted the query, which may be after its reply.
func (s *adminRelay) ask(t *testing.T, name string, rcode int) {
	t.Helper()
	noted := func() int { return strings.Count(s.get(t, "/api/v1/queries"), `"outcome"`) }
	before := noted()
	reply, _, err := (&dns.Client{Timeout: dnstest.Timeout}).Exchange(new(dns.Msg).SetQuestion(name, dns.TypeA), s.addr.String())
	if err != nil || reply.Rcode != rcode {
		t.Fatalf("%s: got %v, %v; want rcode %d", name, reply, err, rcode)
	}
	dnstest.Eventually(t, name+" is among the recent queries", func() bool { return noted() != before })
}

func (s *adminRelay) get(t *testing.T, path string) string {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, s.url+path, nil)
	if err != nil {
		t.Fatal(err)
	}
	request.Header.Set("Authorization", "Bearer "+adminToken)
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil || response.StatusCode != http.StatusOK {
		t.Fatalf("GET %s: %s %s, %v", path, response.Status, body, err)
	}
	return string(body)
}

func (s *adminRelay) addSettings(t *testing.T, text string) {
	t.Helper()
	if err := os.WriteFile(s.config, []byte(s.settings+text), 0o600); err != nil {
		t.Fatal(err)
	}
}

func TestCommandsFindAndLiftABlock(t *testing.T) {
	s := serveWithAdmin(t)
	s.ask(t, "www.ads.example.", dns.RcodeNameError)
	s.ask(t, "shop.example.", dns.RcodeSuccess)
	s.run(t, "log BLOCKED", `^.*127.0.0.1 +blocked .* A +www.ads.example +NXDOMAIN.*\n$`)
	s.run(t, "log -n 1 --json", `^\{.*"name":"shop.example".*\}\n$`)
	s.run(t, "explain www.ads.example", `is blocked by .*\n +rule: .*:1: ads.example`)
	s.run(t, "status", `(?s)blocking: +on\nqueries: +2 \(1 blocked, 1 relayed\).*tcp://127.0.0.1:\d+ +default +up .* blocklist +1 `)

	s.run(t, "pause 1h", `paused until \d\d:`)
	s.ask(t, "www.ads.example.", dns.RcodeSuccess)
	s.run(t, "status", `blocking: +paused for another`)
	s.run(t, "explain www.ads.example --json", `"paused": true`)
	s.run(t, "resume", "Blocking is on")
	s.ask(t, "www.ads.example.", dns.RcodeNameError)
}

func TestFlushCommandDropsASubtree(t *testing.T) {
	s := serveWithAdmin(t)
	for _, name := range []string{"shop.example.", "www.shop.example.", "workshop.example."} {
		s.ask(t, name, dns.RcodeSuccess)
	}
	s.run(t, "flush Shop.Example", `shop.example and all under it: 2 answers`)
	s.run(t, "explain workshop.example", "from the cache")
	s.run(t, "flush --json", `"name": "\.",\s+"entries": 1\s`)
}

func TestReloadCommandSaysWhatHappened(t *testing.T) {
	s := serveWithAdmin(t)
	s.addSettings(t, "block-mode: refused\nlog-format: json\n")
	s.run(t, "reload", `Reloaded.\nA restart is needed for: .*log-format`)
	s.addSettings(t, "block-mod: null\n")
	s.command(t, "reload").wantFailure(t, 1, "kept its old settings", "block-mod")
	p := s.command(t, "reload --json")
	var result api.Reload
	if p.wait(t) != 1 || json.Unmarshal([]byte(p.stdout.String()), &result) != nil || result.OK || result.Error == "" {
		t.Errorf("reload --json gave %+v", result)
	}
	s.run(t, "status", "last reload: .*kept the old settings")
	s.ask(t, "ads.example.", dns.RcodeRefused)
}

func TestCommandsFindTheRelayInItsFile(t *testing.T) {
	s := serveWithAdmin(t)
	dnsrelay(t, "status", "--admin", s.url).wantFailure(t, 1, "--admin-token-file")
	wildcard := strings.TrimPrefix(s.url, "http://127.0.0.1")
	s.flags = []string{"-c", tempFile(t, fmt.Sprintf("admin: %q\nadmin-token-file: %q\n", wildcard, s.flags[3]))}
	s.run(t, "status", "queries: +none yet")
}

func TestLogFollowsOddNamesAsTextUntilTheRelayIsGone(t *testing.T) {
	s := serveWithAdmin(t)
	s.ask(t, "before.example.", dns.RcodeSuccess)
	follower := s.command(t, "log -f")
	await := func(text string) {
		dnstest.Eventually(t, "log -f prints "+text, func() bool { return len(follower.stdout.lines(text)) > 0 })
	}
	await("before.example")
	const odd = `<b>\027[2j\007\155\010.example`
	s.ask(t, odd+".", dns.RcodeSuccess)
	await(odd)
	s.run(t, "log <b>", `^[ -~]+`+regexp.QuoteMeta(odd)+`[ -~]+\n$`)
	s.stop(t)
	follower.wantFailure(t, 1, "is gone")
	if lines := follower.stdout.lines(); len(lines) != 2 {
		t.Errorf("log -f printed %q, want two lines", lines)
	}
}

func TestPromtoolAcceptsTheMetrics(t *testing.T) {
	promtool := dnstest.Program(t, "promtool")
	s := serveWithAdmin(t)
	s.ask(t, "shop.example.", dns.RcodeSuccess)
	s.ask(t, "ads.example.", dns.RcodeNameError)
	metrics := s.get(t, "/metrics")
	if !strings.Contains(metrics, "\ndnsrelay_") || strings.Contains(metrics, ".example") {
		t.Errorf("want the relay's metrics, without a queried name; got\n%s", metrics)
	}
	check := exec.Command(promtool, "check", "metrics")
	check.Stdin = strings.NewReader(metrics)
	if out, err := check.CombinedOutput(); err != nil {
		t.Errorf("promtool: %v\n%s", err, out)
	}
}

func TestSecretsReachNoResponseMetricOrLog(t *testing.T) {
	closed := freeAddr(t).String()
	s := serveWithAdmin(t, "--log-level", "trace", "--query-log", "-",
		"--upstream", "[/corp.example/]https://"+closed+"/path-secret?key=query-secret",
		"--blocklist", "https://user-secret:password-secret@"+closed+"/path-secret/ads.txt?key=query-secret")
	s.ask(t, "a.corp.example.", dns.RcodeServerFailure)
	s.addSettings(t, "proxy: socks5://user-secret:password-secret@"+closed+"\nfallback: https://"+closed+"/path-secret\n")
	seen := s.run(t, "reload --json", `"ok": true`)
	s.ask(t, "a.example.", dns.RcodeServerFailure)
	s.addSettings(t, "proxy: ftp://user-secret:password-secret@"+closed+"\n")
	s.command(t, "reload").wantFailure(t, 1, "kept its old settings")
	for _, path := range []string{"status", "activity", "queries", "explain?name=a.corp.example", "explain?name=b.example"} {
		seen += s.get(t, "/api/v1/"+path)
	}
	seen += s.get(t, "/metrics")
	s.stop(t)
	for line := range strings.Lines(seen + s.stdout.String() + s.stderr.String()) {
		if strings.Contains(line, "-secret") {
			t.Errorf("a secret in %s", line)
		}
	}
}

func TestAdminOnTheNetworkNeedsAToken(t *testing.T) {
	t.Parallel()
	p := dnsrelay(t, "serve", "--listen", "127.0.0.1:0", "--upstream", freeAddr(t).String(), "--admin", ":0")
	if p.wait(t) == 0 {
		t.Error("the exit status is 0")
	}
	p.waitLog(t, "needs --admin-token-file")
}

func TestBuildInfoHasTheVersionAlone(t *testing.T) {
	s := serveWithAdmin(t)
	if metrics := s.get(t, "/metrics"); !regexp.MustCompile(`(?m)^dnsrelay_build_info\{.*,version="[^ "]+"\} 1$`).MatchString(metrics) {
		t.Errorf("want a version of one word; got\n%s", metrics)
	}
}
