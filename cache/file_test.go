package cache

import (
	"bytes"
	"errors"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dnsrelay/dnsrelay/wire"
)

var savedAt = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

func newStaleFixture() *fixture {
	c := newFixture(1 << 20)
	c.stale = time.Hour
	return c
}

func signedKey() Key {
	key := ask("signed.example")
	key.DO, key.CD, key.Origin = true, true, 0x0102030405060708
	return key
}

// sample returns the cache that testdata/cache-v1 was saved from.
func sample() *fixture {
	var b wire.Builder
	b.Reset(wire.NXDomain, true)
	b.Add(wire.AuthoritySection, len("\x06signed"), wire.TypeSOA, 600, make([]byte, 22))
	b.AddError(wire.ExtendedError{Code: wire.ErrorBlocked, Text: "filtered"})

	c := newStaleFixture()
	c.Put(ask("expired.example"), marked(5, 4), 5*time.Second)
	c.Put(ask("live.example"), marked(300, 4), 300*time.Second)
	c.Put(signedKey(), b.Answer(nil), 600*time.Second)
	c.pass(10 * time.Second)
	c.Put(ask("failed.example"), servfail(), time.Second)
	return c
}

func golden(t testing.TB) []byte {
	t.Helper()
	data, err := os.ReadFile("testdata/cache-v1")
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func asReply(key Key, answer wire.Answer) []byte {
	var q wire.Query
	q.Parse(key.AppendQuery(nil))
	return q.AppendReply(nil, wire.Reply{Answer: answer, Age: 1, Limit: wire.MaxSize})
}

func TestSaveWritesVersion1(t *testing.T) {
	var file bytes.Buffer
	if err := sample().save(&file, savedAt); err != nil {
		t.Fatal(err)
	}
	if !bytes.Equal(file.Bytes(), golden(t)) {
		t.Errorf("the format has changed, which needs a new version: %x", file.Bytes())
	}
}

func TestVersion1LoadsWholeAndAged(t *testing.T) {
	c := newStaleFixture()
	if err := c.load(bytes.NewReader(golden(t)), savedAt.Add(time.Minute)); err != nil || c.Stats().Entries != 3 {
		t.Fatalf("%+v, %v", c.Stats(), err)
	}
	for _, key := range []Key{ask("expired.example"), ask("live.example"), signedKey()} {
		want, _ := sample().Get(key)
		got, _ := c.Get(key)
		if got.Age != 70*time.Second || got.TTL != want.TTL || !bytes.Equal(asReply(key, got.Answer), asReply(key, want.Answer)) {
			t.Errorf("%v: got %+v, want %+v a minute older", key.Name, got, want)
		}
	}
}

func TestLoadKeepsOnlyWhatCanBeServed(t *testing.T) {
	for passed, want := range map[time.Duration]int{time.Hour: 2, 2 * time.Hour: 0, -time.Hour: 3} {
		c := newStaleFixture()
		if err := c.load(bytes.NewReader(golden(t)), savedAt.Add(passed)); err != nil || c.Stats().Entries != want {
			t.Errorf("after %v: %+v, %v", passed, c.Stats(), err)
		}
		if hit, ok := c.Get(ask("live.example")); ok && !hit.Expired() {
			t.Errorf("after %v it is still fresh", passed)
		}
	}
}

func TestAnyDamageLeavesTheCacheEmpty(t *testing.T) {
	good := golden(t)
	files := [][]byte{append(slices.Clone(good), 0)}
	for i := range good {
		flipped := slices.Clone(good)
		flipped[i] ^= 0x10
		files = append(files, flipped, good[:i])
	}
	for _, file := range files {
		c := newStaleFixture()
		if err := c.load(bytes.NewReader(file), savedAt); err == nil || c.Stats().Entries > 0 {
			t.Fatalf("%x: %+v, %v", file, c.Stats(), err)
		}
	}
}

func TestNewerFormatIsNamed(t *testing.T) {
	file := golden(t)
	file[len(fileMagic)+1] = 2
	if err := newStaleFixture().Load(bytes.NewReader(file)); err == nil || !strings.Contains(err.Error(), "version 2") {
		t.Errorf("got %v", err)
	}
}

type fullDisk struct{}

func (fullDisk) Write([]byte) (int, error) { return 0, os.ErrPermission }

func TestSaveReportsAWriteError(t *testing.T) {
	if err := sample().Save(fullDisk{}); !errors.Is(err, os.ErrPermission) {
		t.Errorf("got %v", err)
	}
}

func FuzzLoad(f *testing.F) {
	f.Add(golden(f))
	f.Fuzz(func(t *testing.T, file []byte) {
		c := newStaleFixture()
		if err := c.load(bytes.NewReader(file), savedAt); err != nil && c.Stats().Entries > 0 {
			t.Fatalf("%+v after %v", c.Stats(), err)
		}
	})
}
