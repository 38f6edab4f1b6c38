package e2e

import (
	"bytes"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

const (
	savedName   = "saved.corp.example."
	savedAnswer = savedName + " A " + dnstest.EchoIPv4
	// newRecord is what an upstream says once savedAnswer is in the file.
	newRecord = "@ 300 A 192.0.2.2"
	newAnswer = savedName + " A 192.0.2.2"
)

// savedState returns a new state directory, in which a relay has left savedAnswer.
func savedState(t *testing.T, upstream string, flags ...string) string {
	t.Helper()
	dir := filepath.Join(t.TempDir(), "state")
	r := serve(t, upstream, append(flags, "--state-dir", dir)...)
	dig.ask(t, r.addr, savedName, dns.TypeA).want(t, "NOERROR", savedAnswer)
	r.stop(t)
	return dir
}

func TestCacheSurvivesARestartAged(t *testing.T) {
	t.Parallel()
	upstream := dnstest.Start(t, dnstest.UDP, nil)
	dir := savedState(t, upstream.URL())
	upstream.SetHandler(dnstest.Rcode(dns.RcodeRefused))
	time.Sleep(2 * time.Second) // the binary's clock cannot be injected

	got := dig.ask(t, serve(t, upstream.URL(), "--state-dir", dir).addr, savedName, dns.TypeA)
	got.want(t, "NOERROR", savedAnswer)
	if ttl := got.answer[0].Header().Ttl; ttl > 298 || ttl < 200 {
		t.Errorf("TTL %d, want 300 less the time that has passed", ttl)
	}
}

func TestExpiredAnswerIsServedStaleAfterARestart(t *testing.T) {
	t.Parallel()
	upstream := dnstest.Start(t, dnstest.UDP, dnstest.Answer("@ 1 A "+dnstest.EchoIPv4))
	dir := savedState(t, upstream.URL())
	upstream.SetHandler(dnstest.Rcode(dns.RcodeServerFailure))
	time.Sleep(time.Second) // the binary's clock cannot be injected

	r := serve(t, upstream.URL(), "--state-dir", dir)
	got := dig.ask(t, r.addr, savedName, dns.TypeA)
	got.want(t, "NOERROR", savedAnswer)
	got.wantText(t, `EDE: 3\b`)
	if ttl := got.answer[0].Header().Ttl; ttl != 30 {
		t.Errorf("TTL %d, want 30", ttl)
	}
	r.stop(t)

	r = serve(t, upstream.URL(), "--state-dir", dir, "--serve-stale", "0s")
	dig.ask(t, r.addr, savedName, dns.TypeA).want(t, "SERVFAIL")
}

func TestSavedAnswerIsServedOnlyUnderItsOwnUpstreams(t *testing.T) {
	t.Parallel()
	old := dnstest.Start(t, dnstest.UDP, nil).URL()
	other := dnstest.Start(t, dnstest.UDP, dnstest.Answer(newRecord)).URL()
	failing := dnstest.Start(t, dnstest.UDP, dnstest.Rcode(dns.RcodeServerFailure)).URL()
	route := func(upstream string) []string { return []string{"--upstream", "[/corp.example/]" + upstream} }

	for name, tc := range map[string]struct {
		before, after []string // the default upstream, then flags
		status        string
		answers       []string
	}{
		"another upstream":     {[]string{old}, []string{other}, "NOERROR", []string{newAnswer}},
		"not even stale":       {[]string{old}, []string{failing}, "SERVFAIL", nil},
		"a new route":          {[]string{old}, append([]string{old}, route(other)...), "NOERROR", []string{newAnswer}},
		"a route that is gone": {append([]string{other}, route(old)...), []string{other}, "NOERROR", []string{newAnswer}},
		"a route that changed": {append([]string{old}, route(old)...), append([]string{old}, route(other)...), "NOERROR", []string{newAnswer}},
	} {
		t.Run(name, func(t *testing.T) {
			dir := savedState(t, tc.before[0], tc.before[1:]...)
			r := serve(t, tc.after[0], append(tc.after[1:], "--state-dir", dir)...)
			r.waitLog(t, "restored", "entries=1")
			dig.ask(t, r.addr, savedName, dns.TypeA).want(t, tc.status, tc.answers...)
		})
	}
}

func TestUnchangedRouteKeepsItsSavedAnswers(t *testing.T) {
	t.Parallel()
	routed := dnstest.Start(t, dnstest.UDP, nil)
	route := "[/corp.example/]" + routed.URL()
	dir := savedState(t, dnstest.Start(t, dnstest.UDP, nil).URL(), "--upstream", route)
	routed.SetHandler(dnstest.Answer(newRecord))

	r := serve(t, dnstest.Start(t, dnstest.UDP, dnstest.Answer(newRecord)).URL(), "--upstream", route, "--state-dir", dir)
	dig.ask(t, r.addr, savedName, dns.TypeA).want(t, "NOERROR", savedAnswer)
}

func TestSavedPrivateAddressDoesNotPassRebindProtection(t *testing.T) {
	t.Parallel()
	upstream := dnstest.Start(t, dnstest.UDP, dnstest.Answer("@ 300 A 192.168.1.1")).URL()
	dir := t.TempDir()
	r := serve(t, upstream, "--state-dir", dir)
	dig.ask(t, r.addr, savedName, dns.TypeA).want(t, "NOERROR", savedName+" A 192.168.1.1")
	r.stop(t)

	r = serve(t, upstream, "--state-dir", dir, "--rebind-protection")
	dig.ask(t, r.addr, savedName, dns.TypeA).want(t, "NOERROR")
}

func TestStateIsForItsOwnerOnly(t *testing.T) {
	t.Parallel()
	if runtime.GOOS == "windows" {
		t.Skip("Windows has no file modes")
	}
	dir := savedState(t, dnstest.Start(t, dnstest.UDP, nil).URL())
	for path, want := range map[string]fs.FileMode{dir: 0o700, filepath.Join(dir, "cache.bin"): 0o600} {
		info, err := os.Stat(path)
		if err != nil {
			t.Fatal(err)
		}
		if got := info.Mode().Perm(); got != want {
			t.Errorf("%s has mode %v, want %v", path, got, want)
		}
	}
	if entries, err := os.ReadDir(dir); err != nil || len(entries) != 1 {
		t.Errorf("the directory holds %v (%v), want the cache alone", entries, err)
	}
}

func TestUnreadableCacheCostsOnlyAWarning(t *testing.T) {
	t.Parallel()
	for name, tc := range map[string]struct {
		spoil func(file []byte) []byte
		cause string
	}{
		"empty":   {func([]byte) []byte { return nil }, "damaged"},
		"cut":     {func(file []byte) []byte { return file[:len(file)-10] }, "damaged"},
		"altered": {func(file []byte) []byte { return bytes.Replace(file, []byte{192, 0, 2, 1}, []byte{192, 0, 2, 9}, 1) }, "checksum"},
		"newer":   {func(file []byte) []byte { file[bytes.IndexByte(file, '\n')+1]++; return file }, "version"},
	} {
		t.Run(name, func(t *testing.T) {
			upstream := dnstest.Start(t, dnstest.UDP, nil)
			dir := savedState(t, upstream.URL())
			path := filepath.Join(dir, "cache.bin")
			file, err := os.ReadFile(path)
			if err == nil {
				err = os.WriteFile(path, tc.spoil(file), 0o600)
			}
			if err != nil {
				t.Fatal(err)
			}
			upstream.SetHandler(dnstest.Answer(newRecord))

			r := serve(t, upstream.URL(), "--state-dir", dir)
			r.waitLog(t, "cannot restore", "cache.bin", tc.cause)
			dig.ask(t, r.addr, savedName, dns.TypeA).want(t, "NOERROR", newAnswer)
			r.stop(t)
			serve(t, upstream.URL(), "--state-dir", dir).waitLog(t, "restored", "entries=1")
		})
	}
}

func TestUnusableStateDirStopsTheStart(t *testing.T) {
	t.Parallel()
	upstream := dnstest.Start(t, dnstest.UDP, nil).URL()
	p := dnsrelay(t, "serve", "--listen", "127.0.0.1:0", "--upstream", upstream, "--state-dir", tempFile(t, ""))
	p.wantFailure(t, 1, "--state-dir", "not a directory")
}
