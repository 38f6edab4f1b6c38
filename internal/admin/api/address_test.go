package api

import (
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
		if err := addr.CheckListen(""); addr.URL() != c.url || (err == nil) != c.loopback || addr.CheckListen("token") != nil {
			t.Errorf("%s: URL %s; without a token: %v", c.text, addr.URL(), err)
		}
	}
	if err := address(t, "relay.example:1").CheckListen("token"); err == nil || !strings.Contains(err.Error(), "not at a host name") {
		t.Errorf("a host name: %v", err)
	}
	for _, text := range []string{"", "true", "127.0.0.1:", ":65536", "300.0.0.1:1", "https://a.example:1", "http://me:secret@a.example:1"} {
		if _, err := ParseAddress(text); err == nil || strings.Contains(err.Error(), "secret") {
			t.Errorf("ParseAddress(%q): %v", text, err)
		}
	}
}

func address(t *testing.T, text string) Address {
	t.Helper()
	addr, err := ParseAddress(text)
	if err != nil {
		t.Fatal(err)
	}
	return addr
}
