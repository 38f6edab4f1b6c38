package rediscache

import (
	"bytes"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode"

	"github.com/dnsrelay/dnsrelay/cache"
	"github.com/dnsrelay/dnsrelay/wire"
)

// FuzzRedisInput takes its input for a URL, a stored value and the name in a key.
func FuzzRedisInput(f *testing.F) {
	for _, seed := range []string{
		"redis://u:p%2F@host:6380/2", "rediss://[fe80::1%25en0]?addr=b:1", "redis://a/1?addr=b&master_name=m&password=p",
		"unix:///run/redis.sock?db=3", "host/0", "\x01\x00\x00\x00\x3creply", `*.{a}\.b.example`,
		"unix:///%0A", "redis://::1", "redis://%C2%85",
	} {
		f.Add(seed, int64(time.Second))
	}
	f.Fuzz(func(t *testing.T, text string, left int64) {
		const secret = "hunter2"
		if !strings.Contains(text, secret) && !strings.Contains(text, "%") {
			checkURL(t, "redis://u:"+secret+"@"+text, secret)
			checkURL(t, "redis://h?password="+secret+text, secret)
		}
		checkURL(t, text, "\x00")

		if e := decodeValue([]byte(text), time.Duration(left)); e.reply != nil &&
			(e.age < 0 || len(e.reply) > wire.MaxSize || string(encodeValue(e.reply, e.age+time.Duration(left))) != text) {
			t.Fatalf("decoded as %+v", e)
		}
		if name, err := wire.ParseName(text); err == nil {
			key, prefix := encodeKey(cache.Key{Question: wire.Question{Name: name}}), keyPrefix(name)
			if strings.ContainsAny(key, `*?[]{}\ `) || !strings.HasPrefix(key, string(prefix)) ||
				bytes.Count(prefix, []byte(".")) != len(slices.Collect(name.Labels())) {
				t.Fatalf("the key is %q", key)
			}
		}
	})
}

func checkURL(t *testing.T, text, secret string) {
	a, err := ParseAddress(text)
	var shown string
	if err != nil {
		shown = err.Error()
	} else {
		shown = a.String()
	}
	if strings.Contains(shown, secret) || strings.ContainsFunc(shown, unicode.IsControl) {
		t.Fatalf("%q shows as %q", text, shown)
	}
	if err != nil || strings.ContainsAny(shown, "%?#") || len(shown) > maxURLSize { // String does not escape
		return
	}
	if again, err := ParseAddress(shown); err != nil || again.String() != shown || again.login != (login{}) {
		t.Fatalf("%q shows as %q, which is %v, %v", text, shown, again, err)
	}
}
