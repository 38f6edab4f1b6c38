package relay

import (
	"fmt"
	"io"
	"runtime"
	"slices"
	"testing"
	"weak"

	"github.com/dnsrelay/dnsrelay/hosts"
	"github.com/dnsrelay/dnsrelay/internal/config"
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
