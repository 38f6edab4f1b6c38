package rediscache

import (
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dnsrelay/dnsrelay/cache"
	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/internal/state/rediscache/redistest"
	"github.com/dnsrelay/dnsrelay/wire"
)

func keyOf(t *testing.T, text string) cache.Key {
	t.Helper()
	name, err := wire.ParseName(text)
	if err != nil {
		t.Fatal(err)
	}
	return cache.Key{Question: wire.Question{Name: name, Type: wire.TypeA}}
}

// unstarted returns a cache whose queues nobody serves.
func unstarted(t *testing.T, url string) *Cache {
	t.Helper()
	addr, err := ParseAddress(url)
	if err != nil {
		t.Fatal(err)
	}
	c := New(addr, slog.New(slog.NewTextHandler(t.Output(), nil)))
	c.network = loopback
	t.Cleanup(c.Close)
	return c
}

func loopback() Network {
	return Network{Roots: dnstest.Roots(), Hosts: func(wire.Name) []netip.Addr { return []netip.Addr{netip.MustParseAddr("127.0.0.1")} }}
}

func started(t *testing.T, url string) *Cache {
	t.Helper()
	c := unstarted(t, url)
	c.readTimeout = dnstest.Timeout // a busy machine is not a slow Redis
	c.Start(loopback)
	return c
}

func has(t *testing.T, c *Cache, key cache.Key) bool {
	reply, _, ok := c.Get(t.Context(), key)
	return ok && string(reply) == "reply"
}

func store(t *testing.T, c *Cache, key cache.Key) {
	t.Helper()
	dnstest.Eventually(t, "Redis is written to", func() bool {
		c.Put(key, []byte("reply"), time.Minute)
		return has(t, c, key)
	})
}

func wantFlush(t *testing.T, c *Cache, name string, want int) {
	t.Helper()
	if n, err := c.Flush(keyOf(t, name).Name); n != want || err != nil {
		t.Fatalf("flushing %s removed %d, want %d (%v)", name, n, want, err)
	}
}

// shareAndFlush checks all that each kind of deployment must do.
func shareAndFlush(t *testing.T, writerURL, readerURL string) {
	t.Helper()
	const count = 20
	writer, reader := started(t, writerURL), started(t, readerURL)
	for i := range count {
		key := keyOf(t, fmt.Sprint(i, ".shop.example"))
		key.Origin = uint64(i)
		store(t, writer, key)
		if !has(t, reader, key) {
			t.Fatalf("a second cache lacks %s", key.Name)
		}
	}
	for _, name := range []string{"shop.example", "shops.example", `shop\.x.example`} {
		store(t, writer, keyOf(t, name))
	}
	writer.discardWrites() // reconnectLoop may have written twice
	wantFlush(t, reader, `\*.example`, 0)
	wantFlush(t, reader, "shop.example", count+1)
	wantFlush(t, reader, ".", 2)
}

func TestSingleServer(t *testing.T) {
	t.Parallel()
	socket := filepath.Join(t.TempDir(), "s")
	s := redistest.Start(t, "requirepass secret", "unixsocket "+socket)
	s.Do("set", "another program's", "value")
	shareAndFlush(t, "redis://:secret@"+s.Addr, "unix://:secret@"+socket)
	if keys := s.Keys(); len(keys) != 1 {
		t.Errorf("left: %q", keys)
	}
}

func TestCluster(t *testing.T) {
	t.Parallel()
	nodes := redistest.StartCluster(t)
	shareAndFlush(t, nodes[0].URL(), nodes[1].URL()+"?addr="+nodes[2].Addr)
	for i, node := range nodes {
		if !strings.Contains(node.Client.Info(t.Context(), "commandstats").Val(), "cmdstat_unlink") || len(node.Keys()) > 0 {
			t.Errorf("node %d held nothing, or was not flushed", i)
		}
	}
}

func TestSentinelLeadsToTheNextMaster(t *testing.T) {
	t.Parallel()
	master := redistest.Start(t, "repl-diskless-sync-delay 0")
	replica := redistest.Start(t, "replicaof 127.0.0.1 "+master.Port)
	dnstest.Eventually(t, "the replica is online", func() bool { return strings.Contains(master.Client.Info(t.Context()).Val(), "state=online") })
	sentinel := redistest.StartSentinel(t, "dns", master, "requirepass secret")
	url := "redis://:secret@" + sentinel.Addr + "?master_name=dns"
	shareAndFlush(t, url, master.URL())

	c := started(t, url)
	store(t, c, keyOf(t, "before.example"))
	dnstest.Eventually(t, "a failover begins", func() bool { return sentinel.Client.Do(t.Context(), "sentinel", "failover", "dns").Err() == nil })
	master.Kill()
	after := keyOf(t, "after.example")
	store(t, c, after)
	if replica.Client.Exists(t.Context(), encodeKey(after)).Val() != 1 {
		t.Error("the new master lacks the answer")
	}
}

func TestTLSIsVerified(t *testing.T) {
	t.Parallel()
	cert, key := dnstest.EncodePEM(dnstest.DefaultCA().Issue("redis.test"))
	file, port := filepath.Join(t.TempDir(), "pem"), redistest.FreePort(t)
	if err := os.WriteFile(file, append(cert, key...), 0o600); err != nil {
		t.Fatal(err)
	}
	s := redistest.Start(t, "tls-port "+port, "tls-cert-file "+file, "tls-key-file "+file, "tls-auth-clients no")
	shareAndFlush(t, "rediss://redis.test:"+port, s.URL())
	if _, err := unstarted(t, "rediss://other.test:"+port).Flush(keyOf(t, ".").Name); !strings.Contains(fmt.Sprint(err), "certificate") {
		t.Errorf("with another name: %v", err)
	}
}

func TestAgeComesFromRedis(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	c, key := started(t, s.URL()), keyOf(t, "a.example")
	store(t, c, key)
	c.discardWrites()
	s.Do("expire", encodeKey(key), 30)
	if _, age, ok := c.Get(t.Context(), key); !ok || age < 30*time.Second || age >= time.Minute {
		t.Errorf("age %v, found %v; want half of a minute", age, ok)
	}
}

func TestUnusableValueIsAMissAndIsOverwritten(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	c, good := started(t, s.URL()), encodeValue([]byte("reply"), time.Minute)
	for name, command := range map[string][]any{
		"short":   {"setex", 60, good[:3]},
		"version": {"setex", 60, append([]byte{version + 1}, good[1:]...)},
		"huge":    {"setex", 60, encodeValue(make([]byte, 1<<20), time.Minute)},
		"lasting": {"setex", 600, good},
		"eternal": {"set", good},
		"list":    {"lpush", good},
	} {
		key := keyOf(t, name)
		s.Do(append([]any{command[0], encodeKey(key)}, command[1:]...)...)
		if _, _, ok := c.Get(t.Context(), key); ok || c.down.Load() {
			t.Errorf("%s: found %v, set aside %v", name, ok, c.down.Load())
		}
		store(t, c, key)
	}
}

func TestFlushDiscardsQueuedWrites(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	c := unstarted(t, s.URL())
	c.Put(keyOf(t, "old.example"), []byte("reply"), time.Minute)
	wantFlush(t, c, "old.example", 0)
	c.Start(loopback)
	store(t, c, keyOf(t, "new.example"))
	if keys := s.Keys(); len(keys) != 1 {
		t.Errorf("Redis holds %q", keys)
	}
}

func TestSilenceCostsOneMissUnder50ms(t *testing.T) {
	for timeout, limit := range map[time.Duration]time.Duration{time.Second: 50 * time.Millisecond, 20 * time.Millisecond: 10 * time.Millisecond} {
		synctest.Test(t, func(t *testing.T) {
			c := unstarted(t, "redis://127.0.0.1:1")
			ctx, cancel := context.WithTimeout(t.Context(), timeout)
			defer cancel()
			for _, limit := range []time.Duration{limit, 0} {
				began := time.Now()
				if _, _, ok := c.Get(ctx, keyOf(t, "a.example")); ok || time.Since(began) > limit {
					t.Errorf("found %v after %v, want a miss within %v", ok, time.Since(began), limit)
				}
			}
		})
	}
}

func TestWriteQueueIsBounded(t *testing.T) {
	for _, size := range []int{1, wire.MaxSize} {
		c, reply := unstarted(t, "redis://127.0.0.1:1"), make([]byte, size)
		for range queueLength + 1 {
			c.Put(keyOf(t, "a.example"), reply, time.Minute)
		}
		if n := len(c.writes); n == 0 || n*size > maxQueuedBytes || c.queuedBytes.Load() != int64(n)*(<-c.writes).size() {
			t.Errorf("%d replies of %d bytes are queued", n, size)
		}
	}
}

func TestPutWithoutAReplyRemoves(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	c, key := started(t, s.URL()), keyOf(t, "a.example")
	store(t, c, key)
	dnstest.Eventually(t, "the value is removed", func() bool {
		c.Put(key, nil, 0)
		return !has(t, c, key)
	})
}
