package relay

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"runtime"
	"slices"
	"strings"
	"testing"
	"weak"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/hosts"
	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/config/configtest"
	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/internal/logging"
	"github.com/dnsrelay/dnsrelay/resolver"
)

func TestReloadsLeaveNoGoroutineOrTrieBehind(t *testing.T) {
	list, port := tempFile(t, []byte("ads.example\n")), 5300
	next := func() (*config.Config, error) {
		port++
		return load(t, "--blocklist", list, "-u", "127.0.0.1:5300", "-u", fmt.Sprint("tls://127.0.0.1:", port)), nil
	}
	cfg, _ := next()
	log, err := logging.New(io.Discard, cfg.Log)
	if err != nil {
		t.Fatal(err)
	}
	defer log.Close()
	r, err := Start(cfg, log, Options{Load: next})
	if err != nil {
		t.Fatal(err)
	}
	defer func() {
		if err := r.Stop(); err != nil {
			t.Error(err)
		}
	}()

	goroutines := runtime.NumGoroutine()
	var replaced []weak.Pointer[hosts.Trie]
	for range 100 {
		replaced = append(replaced, weak.Make(r.current().Inputs(resolver.Options{}).Tables()))
		if result := r.Reload(); !result.OK {
			t.Fatal(result.Error)
		}
	}
	r.retiring.Wait()
	dnstest.Eventually(t, "no replaced trie and no extra goroutine is left", func() bool {
		runtime.GC()
		live := slices.ContainsFunc(replaced, func(trie weak.Pointer[hosts.Trie]) bool { return trie.Value() != nil })
		return !live && runtime.NumGoroutine() <= goroutines
	})
}

func TestAReloadFindsANewListsHostInTheCacheWhileTheUpstreamFails(t *testing.T) {
	site := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ads.example.com") }))
	defer site.Close()
	upstream := dnstest.Start(t, dnstest.UDP, dnstest.Sequence(dnstest.Answer("lists.example.com. 3600 A 127.0.0.1"), dnstest.Rcode(dns.RcodeServerFailure)))
	cfg := load(t, "-u", upstream.URL())
	next := load(t, "-u", upstream.URL(), "--blocklist", strings.Replace(site.URL, "127.0.0.1", "lists.example.com", 1))
	r, err := Start(cfg, configtest.Logger(t, io.Discard, cfg), Options{Load: func() (*config.Config, error) { return next, nil }})
	if err != nil {
		t.Fatal(err)
	}
	client := dns.Client{Timeout: dnstest.Timeout}
	if _, _, err := client.Exchange(dnstest.NewQuery("lists.example.com.", dns.TypeA), r.Addrs()[0].String()); err != nil {
		t.Error(err)
	}
	if result := r.Reload(); !result.OK {
		t.Error(result.Error)
	}
	if err := r.Stop(); err != nil {
		t.Error(err)
	}
}
