package rediscache

import (
	"errors"
	"fmt"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/dnsrelay/dnsrelay/wire"
)

func TestFormatMatchesTheGoldenFile(t *testing.T) {
	key := keyOf(t, `A\.*{.example.com`)
	key.Type, key.DO, key.CD, key.Origin = wire.TypeAAAA, true, true, 0xc0ffee00c0ffee
	value := encodeValue([]byte("reply"), 300*time.Second)
	want, err := os.ReadFile("testdata/v1.golden")
	if got := fmt.Sprintf("%s\n%x\n", encodeKey(key), value); err != nil || got != string(want) {
		t.Errorf("got %q, want %q (%v)", got, want, err)
	}
	if e := decodeValue(value, 200*time.Second); string(e.reply) != "reply" || e.age != 100*time.Second {
		t.Errorf("read back %q, aged %v", e.reply, e.age)
	}
}

func TestAddressForms(t *testing.T) {
	for text, want := range map[string]Address{
		"redis://h":                      {servers: []string{"h:6379"}},
		"REDISS://u:p%2F@[::1]:1/2":      {servers: []string{"[::1]:1"}, secure: true, database: 2, login: login{"u", "p/"}},
		"redis://a?addr=b:7&addr=[::1]":  {servers: []string{"a:6379", "b:7", "[::1]:6379"}},
		"unix://:p@/run/redis.sock?db=3": {socket: "/run/redis.sock", database: 3, login: login{"", "p"}},
		"redis://:s@a?master_name=m&password=p": {
			servers: []string{"a:26379"}, master: "m", login: login{"", "p"}, sentinelLogin: login{"", "s"},
		},
	} {
		if got, err := ParseAddress(text); err != nil || !reflect.DeepEqual(*got, want) {
			t.Errorf("%s: got %#v, %v", text, got, err)
		}
	}
}

func TestPasswordIsNeverShown(t *testing.T) {
	for _, text := range []string{
		"secret", "http://:secret@h", "redis://", "redis://:secret", "redis://u:1/secret@h", "redis://u:1?secret@h",
		"redis://u:1#secret@h", "redis://:secret%@h", "redis://:secret@h:0", "redis://:secret@a,b", "redis://h?addr=:secret@b",
		"redis://:secret@a/1?addr=b", "unix://secret", "redis://h?password=secret&password=b", "redis://" + strings.Repeat("secret", 999),
	} {
		if _, err := ParseAddress(text); err == nil || strings.Contains(err.Error(), "secret") {
			t.Errorf("%.40s: error %v", text, err)
		}
	}
	addr, _ := ParseAddress("redis://secret:secret@h?password=secret")
	echo := errors.New("ERR unknown command 'auth', with args beginning with: 'secret'")
	if shown := fmt.Sprint(addr, addr.explain(echo)); strings.Contains(shown, "secret") {
		t.Errorf("shown: %s", shown)
	}
}
