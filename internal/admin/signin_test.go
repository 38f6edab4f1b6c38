package admin

import (
	"fmt"
	"net/http"
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/state"
)

func (r *rig) signInWith(t *testing.T, headers ...string) *http.Cookie {
	t.Helper()
	cookie, err := http.ParseSetCookie(r.send(t, "POST /api/v1/session token=sesame", headers...).header.Get("Set-Cookie"))
	if err != nil {
		t.Fatal(err)
	}
	return cookie
}

func cookieHeader(c *http.Cookie) string { return fmt.Sprintf("Cookie: %s=%s", c.Name, c.Value) }

func TestACookieStandsForTheTokenUntilSignOut(t *testing.T) {
	r := start(t, "sesame")
	cookie, other := r.signInWith(t), r.signInWith(t, "Host: relay.example", "Origin: https://relay.example")
	if !cookie.HttpOnly || cookie.SameSite != http.SameSiteStrictMode || cookie.MaxAge <= 0 || cookie.Secure || strings.Contains(cookie.Value, "sesame") {
		t.Errorf("the cookie is %s", cookie)
	}
	if !other.Secure || other.Name == cookie.Name {
		t.Errorf("behind a TLS proxy the cookie is %s", other)
	}
	header := cookieHeader(cookie)
	r.want(t, 200, "v1", "GET /api/v1/status", header)
	r.want(t, 200, `"signed_in":true`, "GET /api/v1/session", header)
	r.want(t, 401, "", "GET /api/v1/status", "Authorization: Bearer "+cookie.Value)
	r.want(t, 401, "", "POST /api/v1/session", header)
	for _, path := range append([]string{"/api/v1/session token=sesame", "/api/v1/session/end"}, changes...) {
		r.want(t, 403, "origin", "POST "+path, header, "Origin: http://127.0.0.1:1")
	}
	r.want(t, 200, `"signed_in":false`, "POST /api/v1/session/end", header)
	r.wantAllRefused(t, 401, "--admin-token-file", header)
	r.want(t, 200, "v1", "GET /api/v1/status", cookieHeader(other))
}

func TestOnlyTheTokenSignsIn(t *testing.T) {
	r := start(t, "sesame")
	for request, status := range map[string]int{"": 401, " token=": 401, " token=sesam": 401, "?token=sesame": 400} {
		if got := r.send(t, "POST /api/v1/session"+request); got.status != status || got.header.Get("Set-Cookie") != "" {
			t.Errorf("%q: got %d %v", request, got.status, got.header)
		}
	}
	r.wantAllRefused(t, 401, "", "Cookie: "+cookiePrefix+"=sesame; "+cookiePrefix+"-1=")
}

func TestThereIsNoSignInWithoutAToken(t *testing.T) {
	r := start(t, "")
	r.want(t, 400, "needs no sign-in", "POST /api/v1/session token=")
	r.want(t, 403, "Host", "POST /api/v1/session token=", "Host: site.example")
}

func reopen(t *testing.T, dir, token string) *sessions {
	t.Helper()
	s := &sessions{token: token, files: state.Peek(dir)}
	if err := s.load(); err != nil {
		t.Fatal(err)
	}
	return s
}

func TestSessionsOutlastARestartButNotTheToken(t *testing.T) {
	dir := t.TempDir()
	s := reopen(t, dir, "sesame")
	kept, _ := s.begin()
	ended, _ := s.begin()
	if err := s.end(ended); err != nil {
		t.Fatal(err)
	}
	if s = reopen(t, dir, "sesame"); !s.isOpen(kept) || s.isOpen(ended) {
		t.Errorf("after a restart: %v", s.open)
	}
	if text, _ := os.ReadFile(dir + "/" + sessionsFile); strings.Contains(string(text), kept) || strings.Contains(string(text), "sesame") {
		t.Errorf("the file has a secret: %s", text)
	}
	if reopen(t, dir, "another").isOpen(kept) || reopen(t, dir, "sesame").isOpen(kept) {
		t.Error("a session outlasted a change of the token")
	}
}

func TestSessionsAreBoundedInNumberAndAge(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := &sessions{token: "sesame"}
		oldest, _ := s.begin()
		var newest string
		for range maxSessions {
			newest, _ = s.begin()
		}
		time.Sleep(sessionLifetime - time.Second)
		if s.isOpen(oldest) || !s.isOpen(newest) {
			t.Error("the oldest did not make way for the newest")
		}
		if time.Sleep(time.Second); s.isOpen(newest) {
			t.Error("a session did not expire")
		}
	})
}

func TestSavedSessionsOfVersion1AreRead(t *testing.T) {
	dir := t.TempDir()
	if err := os.CopyFS(dir, os.DirFS("testdata/sessions-v1")); err != nil {
		t.Fatal(err)
	}
	synctest.Test(t, func(t *testing.T) { // in the year 2000
		if !reopen(t, dir, "sesame").isOpen("secret") {
			t.Error("the session is not open")
		}
	})
}
