package e2e

import (
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"sync"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

const (
	nginxDoHConfig = `
daemon off;
master_process off;
pid %[5]s/pid;
error_log stderr notice;
events { worker_connections 1024; }
http {
	access_log off;
	client_body_temp_path %[5]s; proxy_temp_path %[5]s; fastcgi_temp_path %[5]s; uwsgi_temp_path %[5]s; scgi_temp_path %[5]s;
	limit_req_zone $server_port zone=slow:32k rate=1r/m;
	server {
		listen %[1]s ssl http2;
		ssl_certificate %[2]s;
		ssl_certificate_key %[3]s;
		%[6]s
		location / { proxy_pass http://%[4]s; }
	}
}
`
	// Without a suffix, dnsdist does not ask the Internet about its version.
	dnsdistDoHConfig = `
setSecurityPollSuffix("")
setLocal("%[5]s")
addDOHLocal("%[1]s", "%[2]s", "%[3]s", "/dns-query")
newServer({address = "%[4]s"}):setUp()
`
)

func loopbackPair(t *testing.T) (certFile, keyFile string) {
	t.Helper()
	cert, key := dnstest.EncodePEM(dnstest.DefaultCA().Issue("127.0.0.1"))
	return tempFile(t, string(cert)), tempFile(t, string(key))
}

// startDoHPeer returns a relay whose upstream is the server that start runs.
func startDoHPeer(t *testing.T, ready string, start func(at netip.AddrPort) *process) *relay {
	t.Helper()
	url := fmt.Sprintf("https://%s/dns-query", startPeer(t, ready, start))
	return serve(t, url, "--ca-file", dnstest.CAFile(t), "--timeout", dnstest.Timeout.String())
}

// startPeer returns the address of the server that start runs. Such a server cannot
// pick its own port, and another test may take ours first.
func startPeer(t *testing.T, ready string, start func(at netip.AddrPort) *process) netip.AddrPort {
	t.Helper()
	var err error
	for range 3 {
		at := freeAddr(t)
		if _, err = start(at).awaitLines(1, ready); err == nil {
			return at
		}
	}
	t.Fatalf("the server did not start: %v", err)
	return netip.AddrPort{}
}

// echoOverHTTP is DoH without TLS, since nginx would shake hands for every request.
func echoOverHTTP(w http.ResponseWriter, r *http.Request) {
	raw, err := io.ReadAll(r.Body)
	if r.Method == http.MethodGet {
		raw, err = base64.RawURLEncoding.DecodeString(r.URL.Query().Get("dns"))
	}
	var query dns.Msg
	if err != nil || query.Unpack(raw) != nil {
		http.Error(w, "not DNS", http.StatusBadRequest)
		return
	}
	w.Header().Set("Content-Type", dnstest.ContentType)
	_, _ = w.Write(dnstest.Pack(dnstest.EchoReply(&query)))
}

func throughNginx(t *testing.T, directives string) *relay {
	t.Helper()
	program, backend := dnstest.Program(t, "nginx"), httptest.NewServer(http.HandlerFunc(echoOverHTTP))
	t.Cleanup(backend.Close)
	cert, key := loopbackPair(t)
	return startDoHPeer(t, "nginx/", func(at netip.AddrPort) *process {
		config := fmt.Sprintf(nginxDoHConfig, at, cert, key, backend.Listener.Addr(), t.TempDir(), directives)
		return launch(t, program, "-e", "stderr", "-c", tempFile(t, config))
	})
}

func askOverTCP(r *relay, name string) (*dns.Msg, error) {
	client := dns.Client{Net: "tcp", Timeout: dnstest.Timeout}
	reply, _, err := client.Exchange(new(dns.Msg).SetQuestion(name, dns.TypeA).SetEdns0(1232, false), r.addr.String())
	return reply, err
}

// wantManyAnswered asks for 600 names, 60 at a time.
func wantManyAnswered(t *testing.T, r *relay, rcode int) {
	t.Helper()
	var wg sync.WaitGroup
	for client := range 60 {
		wg.Go(func() {
			for i := range 10 {
				if reply, err := askOverTCP(r, fmt.Sprintf("n%d-%d.zone.example.", client, i)); err != nil || reply.Rcode != rcode {
					t.Errorf("got %v, %v", reply, err)
					return
				}
			}
		})
	}
	wg.Wait()
}

func TestDoHThroughNginx(t *testing.T) {
	for name, directives := range map[string]string{
		"defaults":              "",
		"GOAWAY every 20":       "keepalive_requests 20;",
		"few streams":           "http2_max_concurrent_streams 3;",
		"small window":          "http2_body_preread_size 50;",
		"small frames, trailer": "http2_chunk_size 10; add_trailer X-Checked yes; add_header X-Long " + strings.Repeat("~", 300) + ";",
		"no POST":               "if ($request_method = POST) { return 405; }",
		"POST is forbidden":     "if ($request_method = POST) { return 403; }",
	} {
		t.Run(name, func(t *testing.T) {
			r := throughNginx(t, directives)
			wantManyAnswered(t, r, dns.RcodeSuccess)
		})
	}
}

func TestDoHHeedsRateLimitOfNginx(t *testing.T) {
	r := throughNginx(t, "limit_req zone=slow; limit_req_status 429; add_header Retry-After 60 always;")
	n := 0
	dnstest.Eventually(t, "the relay says that it has paused", func() bool {
		n++
		reply, err := askOverTCP(r, fmt.Sprintf("n%d.zone.example.", n))
		return err == nil && strings.Contains(reply.String(), "paused after HTTP 429")
	})
}

func TestDoHThroughDnsdist(t *testing.T) {
	program, backend := dnstest.Program(t, "dnsdist"), dnstest.Start(t, dnstest.UDP, nil)
	cert, key := loopbackPair(t)
	r := startDoHPeer(t, "Console ACL", func(at netip.AddrPort) *process {
		config := fmt.Sprintf(dnsdistDoHConfig, at, cert, key, backend.Addr(), freeAddr(t))
		// dnsdist logs to its standard output.
		return launch(t, "sh", "-c", `exec "$@" >&2`, "sh", program, "--supervised", "--disable-syslog", "-C", tempFile(t, config))
	})
	wantManyAnswered(t, r, dns.RcodeSuccess)
}

func TestDoHBurstAtUnbound(t *testing.T) {
	wantManyAnswered(t, serve(t, startUnbound(t).doh, "--ca-file", dnstest.CAFile(t)), dns.RcodeNameError)
}
