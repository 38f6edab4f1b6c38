package admin

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"
	"unicode"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/wire"
)

// FuzzAdminInput takes its input for each part of a request, each typed value and a token file.
func FuzzAdminInput(f *testing.F) {
	for _, seed := range []string{
		"limit=5&search=a%20b", `{"limit": "7", "search": "x"}`, "http://[fe80::1%eth0]:8053/", "8053", "off", "LocalHost.:1",
		"127.0.0.1.example", "[::ffff:127.0.0.1]:80", "*.Bücher.example", `a\046b.example.`, "2001:db8::1", "TYPE65", "1h 30m",
		"bearer  token", "\xff\xfea\x00\n\x00", "::%\x1b", "::%]",
	} {
		f.Add(seed)
	}
	path := filepath.Join(f.TempDir(), "token")
	f.Fuzz(func(t *testing.T, text string) {
		checkParams(t, text, "")
		checkParams(t, "", text)
		checkGuards(t, text)
		checkTyped(t, text)
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if token, err := ReadToken(path); valid(t, err) && !hasBearerToken(&http.Request{Header: http.Header{"Authorization": {"Bearer " + token}}}, token) {
			t.Fatalf("the token %q cannot be sent", token)
		}
	})
}

// valid reports whether err is nil, and fails if it could drive a terminal.
func valid(t *testing.T, err error) bool {
	t.Helper()
	if err != nil && strings.ContainsFunc(err.Error(), unicode.IsControl) {
		t.Fatalf("error %q", err)
	}
	return err == nil
}

func checkParams(t *testing.T, query, body string) {
	r := &http.Request{URL: &url.URL{RawQuery: query}, Body: io.NopCloser(strings.NewReader(body))}
	params, err := readParams(httptest.NewRecorder(), r, []string{"limit", "search"})
	if !valid(t, err) {
		return
	}
	for name, values := range params {
		if name != "limit" && name != "search" || len(values) != 1 || len(body) > maxBodyBytes {
			t.Fatalf("accepted %q", params)
		}
	}
	if s, err := parseSearchParams(params, 1); valid(t, err) && (s.Limit < 0 || s.Limit > MaxQueries || len(s.Words) > MaxSearch) {
		t.Fatalf("accepted %+v", s)
	}
}

var localHost = regexp.MustCompile(`(?i)^\[?(localhost\.?|127(\.\d+){3}|[\da-f:.]*:[\da-f:.]*(%(?s:.*))?)\]?(:\d*)?$`)

func checkGuards(t *testing.T, text string) {
	if isLoopback(text) && !localHost.MatchString(text) {
		t.Fatal("a name that others may own passes for loopback")
	}
	words := strings.Fields(text)
	if hasBearerToken(&http.Request{Header: http.Header{"Authorization": {text}}}, "token") && (len(words) != 2 || words[1] != "token") {
		t.Fatal("passes for the token")
	}
}

func checkTyped(t *testing.T, text string) {
	if a, err := api.ParseAddress(text); valid(t, err) && !a.IsZero() {
		again, err := api.ParseAddress(a.String())
		u, urlErr := url.Parse(a.URL())
		if err != nil || again != a || urlErr != nil || a.CheckListen("") == nil && !net.ParseIP(strings.Split(u.Hostname(), "%")[0]).IsLoopback() {
			t.Fatalf("%q, at %q: %v, %v", a, a.URL(), err, urlErr)
		}
	}
	// The commands parse what is typed, and the relay what they make of it.
	if name, err := ParseSubtree(text); valid(t, err) {
		if again, err := wire.ParseName(name.String()); err != nil || string(again) != string(name) {
			t.Fatalf("%q comes back as %q, %v", name, again, err)
		}
	}
	if qtype, err := parseType(text); valid(t, err) {
		if again, err := parseType(fmt.Sprint("type", uint16(qtype))); err != nil || again != qtype {
			t.Fatalf("%v comes back as %v, %v", qtype, again, err)
		}
	}
	if d, err := ParsePause(text); valid(t, err) {
		if again, err := ParsePause(d.String()); err != nil || again != d || d < time.Second || d > longestPause {
			t.Fatalf("%v comes back as %v, %v", d, again, err)
		}
	}
}
