package e2e

import (
	"bytes"
	endian "encoding/binary"
	"encoding/json"
	"hash/crc32"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/internal/state/rediscache/redistest"
)

// A stored answer is keyed by a hash of the settings that it was fetched under.
// If the hash of unchanged settings changes, an upgrade loses every answer.
// It covers the ports of the upstreams and the proxy, so these are fixed, in a namespace.
func TestReleasedCachesAreServed(t *testing.T) {
	isolated(t, func() {
		const a, b, c, name = "127.0.0.1:5301", "127.0.0.1:5302", "127.0.0.1:5303", "www.corp.example."
		// While nothing is recorded the upstreams fail, so an answer can only be a stored one.
		recording := os.Getenv(recordVariable) != ""
		handler := dnstest.Rcode(dns.RcodeServerFailure)
		if recording {
			handler = dnstest.Answer("@ 3600 A 192.0.2.1")
		}
		for _, addr := range []string{a, b, c} {
			dnstest.StartWith(t, dnstest.Options{Protocol: dnstest.UDP, Addr: netip.MustParseAddrPort(addr), Handler: handler})
		}
		redis := redistest.Start(t)

		for label, tc := range map[string]struct{ name, upstream, flags string }{
			"one":      {name, a, ""},
			"fallback": {name, b, "--upstream " + a + " --fallback " + c},
			"ordered":  {name, b, "--upstream " + a + " --strategy ordered"},
			"route":    {name, a, "--upstream [/corp.example/]" + c + " --upstream [/corp.example/]" + b + " --rebind-protection"},
			"private":  {"printer.lan.", a, "--upstream 192.0.2.53 --rebind-protection"},
			"proxy":    {name, "tcp://" + a, "--proxy " + dnstest.StartProxyAt(t, "127.0.0.1:1080", "socks5", "").URL()},
			"ttl":      {name, a, "--min-ttl 1m --max-ttl 2h"},
			"rebind":   {name, a, "--rebind-protection"},
		} {
			start := func(t *testing.T, flags ...string) *relay {
				redis.Do("flushall")
				return serve(t, tc.upstream, append(strings.Fields(tc.flags), flags...)...)
			}
			if recording {
				dir := t.TempDir()
				r := start(t, "--state-dir", dir, "--redis", redis.URL())
				r.waitLog(t, "shared cache is in use")
				wantResolved(t, r, tc.name, "192.0.2.1")
				record(t, label+".redis.json", dumpRedis(t, redis))
				r.stop(t)
				record(t, label+".cache.bin", fileBytes(t, filepath.Join(dir, "cache.bin")))
				continue
			}

			eachGolden(t, label+".cache.bin", func(t *testing.T, file []byte) {
				dir := t.TempDir()
				if err := os.WriteFile(filepath.Join(dir, "cache.bin"), savedJustNow(file), 0o600); err != nil {
					t.Fatal(err)
				}
				wantResolved(t, start(t, "--state-dir", dir, "--serve-stale", "0s"), tc.name, "192.0.2.1")
			})
			eachGolden(t, label+".redis.json", func(t *testing.T, dump []byte) {
				r := start(t, "--redis", redis.URL())
				restoreRedis(t, redis, dump)
				r.waitLog(t, "shared cache is in use")
				// On a busy machine the relay may give up on Redis for a moment.
				dnstest.Eventually(t, "the value is served", func() bool { return r.verdict(t, 1, tc.name) == "192.0.2.1" })
			})
		}
	})
}

// savedJustNow sets the time in a saved cache's header, so that its answers have
// not expired, and renews the checksum.
func savedJustNow(file []byte) []byte {
	const versionSize = 2
	body := file[:len(file)-crc32.Size]
	endian.BigEndian.PutUint64(body[bytes.IndexByte(body, '\n')+1+versionSize:], uint64(time.Now().Add(-time.Minute).UnixNano()))
	return endian.BigEndian.AppendUint32(body, crc32.ChecksumIEEE(body))
}

func dumpRedis(t *testing.T, redis *redistest.Server) []byte {
	t.Helper()
	dnstest.Eventually(t, "Redis is written to", func() bool { return len(redis.Keys()) > 0 })
	values := map[string][]byte{}
	for _, key := range redis.Keys() {
		values[key] = []byte(redis.Client.Get(t.Context(), key).Val())
	}
	dump, err := json.Marshal(values)
	if err != nil {
		t.Fatal(err)
	}
	return append(dump, '\n')
}

// restoreRedis leaves each value half of its TTL. Values hold no date.
func restoreRedis(t *testing.T, redis *redistest.Server, dump []byte) {
	t.Helper()
	var values map[string][]byte
	if err := json.Unmarshal(dump, &values); err != nil {
		t.Fatal(err)
	}
	for key, value := range values {
		redis.Do("setex", key, 1800, value)
	}
}
