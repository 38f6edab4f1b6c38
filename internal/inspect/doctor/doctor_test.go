package doctor

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/internal/netx/roots"
	"github.com/dnsrelay/dnsrelay/internal/system/service"
)

func TestHealthyRelay(t *testing.T) {
	roots.Trusted(nil) // on a busy machine, the first reading would use up the checks' time
	t.Parallel()
	pairs := []string{"ca-file", dnstest.CAFile(t)}
	var urls []string
	for _, protocol := range dnstest.Protocols {
		urls = append(urls, dnstest.Start(t, protocol, nil).URL())
		pairs = append(pairs, "upstream", urls[len(urls)-1])
	}
	findings := Run(t.Context(), withRelay(t, pairs...))
	want(t, findings, "config", OK)
	want(t, findings, "port", OK, "The relay holds")
	want(t, findings, "relay", OK, "local name")
	want(t, findings, "relay", OK, "relayed name")
	want(t, findings, "system", Warning, "does not use", "system-dns enable")
	want(t, findings, "loop", OK)
	for _, url := range urls {
		want(t, findings, "upstream", OK, url)
	}
}

func TestUpstreamFaults(t *testing.T) {
	t.Parallel()
	now, ca := time.Now(), dnstest.DefaultCA()
	for name, c := range map[string]struct {
		server dnstest.Options
		level  Level
		parts  []string
	}{
		"issuer":   {dnstest.Options{Protocol: dnstest.DoT, Certificate: dnstest.NewCA().Issue("127.0.0.1")}, Failure, []string{"unknown issuer", "--ca-file ISSUER.pem"}},
		"name":     {dnstest.Options{Protocol: dnstest.DoH, Certificate: ca.Issue("portal.test")}, Failure, []string{"another name", `"portal.test"`}},
		"clock":    {dnstest.Options{Protocol: dnstest.DoQ, Certificate: ca.IssueBetween(now.Add(time.Hour), now.Add(2*time.Hour), "127.0.0.1")}, Failure, []string{"clock", "timedatectl"}},
		"page":     {dnstest.Options{Protocol: dnstest.DoH, Handler: dnstest.HTML}, Failure, []string{"web page", "xdg-open"}},
		"redirect": {dnstest.Options{Protocol: dnstest.DoH1, Handler: dnstest.Redirect("https://127.0.0.1/login")}, Failure, []string{"redirect", "xdg-open"}},
		"refusal":  {dnstest.Options{Protocol: dnstest.UDP, Handler: dnstest.Rcode(dns.RcodeRefused)}, Failure, []string{"REFUSED"}},
		"hijack":   {dnstest.Options{Protocol: dnstest.UDP, Handler: dnstest.Answer("@ 1 A 10.0.0.1")}, Warning, []string{"10.0.0.1", "portal"}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			opts := options(t, "listen", "127.0.0.1:0", "ca-file", dnstest.CAFile(t), "upstream", dnstest.StartWith(t, c.server).URL())
			want(t, Run(t.Context(), opts), "upstream", c.level, c.parts...)
		})
	}
}

func TestDeadUpstreamIsAFailureOnlyIfItsGroupHasNoOther(t *testing.T) {
	t.Parallel()
	dead := "tcp://" + freeAddr(t)
	findings := Run(t.Context(), options(t, "listen", "127.0.0.1:0", "upstream", dnstest.Start(t, dnstest.UDP, nil).URL(),
		"upstream", dead, "fallback", dead, "upstream", "[/corp.test/]"+dead))
	want(t, findings, "upstream", Warning, dead+" (default)")
	want(t, findings, "upstream", Warning, dead+" (fallback)")
	want(t, findings, "upstream", Failure, dead+" (route for corp.test)")
}

func TestPortAndAbsentRelay(t *testing.T) {
	t.Parallel()
	other := dnstest.Start(t, dnstest.UDP, nil)
	upstream := dnstest.Start(t, dnstest.UDP, nil).URL()
	findings := Run(t.Context(), options(t, "listen", other.Addr().String(), "upstream", upstream))
	want(t, findings, "port", Failure, "is taken", "--listen")
	want(t, findings, "relay", Failure, "dnsrelay serve --listen "+other.Addr().String())

	opts := options(t, "listen", freeAddr(t), "upstream", upstream)
	opts.Service = service.State{Installed: true, Detail: "failed"}
	want(t, Run(t.Context(), opts), "relay", Failure, "the service is failed", "sudo dnsrelay service start")
}

func TestRelayThatCannotRelay(t *testing.T) {
	t.Parallel()
	upstream := dnstest.Start(t, dnstest.UDP, dnstest.Rcode(dns.RcodeServerFailure)).URL()
	want(t, Run(t.Context(), withRelay(t, "upstream", upstream)), "relay", Failure, "relayed name", "SERVFAIL")
}

func TestFailingSystemLookup(t *testing.T) {
	t.Parallel()
	opts := withRelay(t, "upstream", dnstest.Start(t, dnstest.UDP, nil).URL())
	opts.Lookup = func(context.Context, string) ([]string, error) { return nil, &net.DNSError{Err: "i/o timeout"} }
	want(t, Run(t.Context(), opts), "system", Failure, "look-ups fail: i/o timeout")
}

func TestLoops(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		prefix               string
		api, sibling, silent bool
		level                Level
		part                 string
	}{
		"by its timing":             {level: Failure, part: "forwards back"},
		"by the API":                {api: true, level: Failure, part: "forwards back"},
		"of a route":                {prefix: "[/lan/]", sibling: true, level: Failure, part: "local=/lan/"},
		"hidden by another member":  {api: true, sibling: true, level: Failure, part: "forwards back"},
		"hidden, and without API":   {sibling: true, level: Warning, part: "forwards to one"},
		"dead upstream is no loop":  {silent: true, level: OK},
		"nor is it with the API on": {api: true, silent: true, level: OK},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			router := dnstest.Start(t, dnstest.UDP, dnstest.Drop)
			pairs := []string{"upstream", c.prefix + router.URL(), "strategy", "parallel", "timeout", "3s"}
			if c.api {
				pairs = append(pairs, "admin", freeAddr(t))
			}
			if c.sibling {
				pairs = append(pairs, "upstream", dnstest.Start(t, dnstest.UDP, nil).URL())
			}
			opts := withRelay(t, pairs...)
			if !c.silent {
				forwardTo(t, router, opts)
			}
			want(t, Run(t.Context(), opts), "loop", c.level, c.part)
		})
	}
}

func TestBrokenSettingsStopNoOtherCheck(t *testing.T) {
	t.Parallel()
	upstream := dnstest.Start(t, dnstest.UDP, nil).URL()
	listen := withRelay(t, "upstream", upstream).Config.Listen[0]
	examine := func(text string) []Finding {
		path := filepath.Join(t.TempDir(), "it's.yaml")
		if err := os.WriteFile(path, fmt.Appendf(nil, "listen: %s\n%s", listen, text), 0o600); err != nil {
			t.Fatal(err)
		}
		return Run(t.Context(), options(t, "config", path))
	}
	for _, mistake := range []string{"timeout: soon", "cache-size: [", "hosts: missing.txt"} {
		findings := examine(mistake + "\nupstream:\n  - " + upstream)
		want(t, findings, "config", Failure, `it'\''s.yaml'`)
		want(t, findings, "relay", OK, "relayed name")
		want(t, findings, "upstream", OK, upstream)
	}
	want(t, examine("proxy: [\nupstream: "+upstream), "upstream", Warning, "were not asked")
}

func TestNoSecretIsShown(t *testing.T) {
	t.Parallel()
	url := "https://user:hunter2@" + freeAddr(t) + "/hunter2?key=hunter2"
	findings := Run(t.Context(), options(t, "listen", freeAddr(t), "upstream", url, "upstream", "[/a.test/]"+url,
		"doh", freeAddr(t)+"/hunter2", "blocklist", url, "proxy", "socks5://user:hunter2@"+freeAddr(t)))
	want(t, findings, "relay", Failure, "--upstream YOUR-UPSTREAM")
	if text := fmt.Sprint(findings); strings.Contains(text, "hunter2") {
		t.Error(text)
	}
}

func TestQuoting(t *testing.T) {
	t.Parallel()
	if got := quote("windows", `C:\it's $x`); got != `'C:\it''s $x'` {
		t.Errorf("for PowerShell: %s", got)
	}
	sh := dnstest.Program(t, "sh")
	for _, word := range []string{"", "a b", "it's", "$HOME", "[::1]:53", "~", "*", `\"`} {
		if got, err := exec.Command(sh, "-c", "printf '<%s>' "+quote("linux", word)).Output(); err != nil || string(got) != "<"+word+">" {
			t.Errorf("%q came out as %q, %v", word, got, err)
		}
	}
}

func TestStampIsNotShownInCommands(t *testing.T) {
	for value, want := range map[string]string{
		"sdns://AgAAAAAAAAAAAAALZG5zLmV4YW1wbGUHL3NlY3JldA": "YOUR-UPSTREAM",
		"tls://dns.example": "tls://dns.example",
	} {
		if got := shown(config.Flag{Name: "upstream", Value: value}); got != want {
			t.Errorf("%s is shown as %s, want %s", value, got, want)
		}
	}
}

func TestURLWithoutSchemeIsNotShownInCommands(t *testing.T) {
	if got := shown(config.Flag{Name: "blocklist", Value: "lists.example/hunter2"}); got != "YOUR-BLOCKLIST" {
		t.Errorf("shown as %s", got)
	}
}
