package admin

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestAddresses(t *testing.T) {
	for _, c := range []struct {
		text, url string
		loopback  bool
	}{
		{"127.0.0.1:1", "http://127.0.0.1:1/", true},
		{"http://LOCALHOST:1/", "http://127.0.0.1:1/", true},
		{"9000", "http://127.0.0.1:9000/", true},
		{"::1", "http://[::1]:8053/", true},
		{":1", "http://127.0.0.1:1/", false},
		{"0.0.0.0:1", "http://127.0.0.1:1/", false},
		{"[::]:1", "http://[::1]:1/", false},
		{"[fe80::1%eth0]:1", "http://[fe80::1%25eth0]:1/", false},
		{"192.0.2.1", "http://192.0.2.1:8053/", false},
	} {
		addr := address(t, c.text)
		if err := Check(addr, ""); addr.URL() != c.url || (err == nil) != c.loopback || Check(addr, "token") != nil {
			t.Errorf("%s: URL %s; without a token: %v", c.text, addr.URL(), err)
		}
	}
	wantError(t, Check(address(t, "relay.example:1"), "token"), "not at a host name")
	for _, text := range []string{"", "true", "127.0.0.1:", ":65536", "300.0.0.1:1", "https://a.example:1", "http://me:secret@a.example:1"} {
		if _, err := ParseAddress(text); err == nil || strings.Contains(err.Error(), "secret") {
			t.Errorf("ParseAddress(%q): %v", text, err)
		}
	}
}

func TestTokenFilesWorkAsPeopleSaveThem(t *testing.T) {
	read := func(content string) (string, error) {
		path := filepath.Join(t.TempDir(), "token")
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		return ReadToken(path)
	}
	for _, content := range []string{"ab", "ab\n", "\n ab \r\n\r\n", "\ufeffab\u00a0", "\xff\xfea\x00b\x00\r\x00\n\x00", "\xfe\xff\x00a\x00b"} {
		if token, err := read(content); token != "ab" {
			t.Errorf("%q: got %q, %v", content, token, err)
		}
	}
	for content, cause := range map[string]string{
		"": "is empty", "\r\n\r\n": "is empty", "secret\nsecret": "more than one line", "secret\xff": "ASCII", strings.Repeat("secret", 700): "4 KiB",
	} {
		_, err := read(content)
		if wantError(t, err, cause); err != nil && strings.Contains(err.Error(), "secretsecret") {
			t.Errorf("the error holds the token: %v", err)
		}
	}
}
