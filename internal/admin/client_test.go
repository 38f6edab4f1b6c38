package admin

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
)

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got the error %v, want one with %q", err, text)
	}
}

func TestARefusedClientIsToldOfTheTokenFile(t *testing.T) {
	r := start(t, "sesame")
	for _, token := range []string{"", "wrong"} {
		_, err := NewClient(r.Addr(), token).Status(t.Context())
		wantError(t, err, "--admin-token-file")
	}
	if got, err := NewClient(r.Addr(), "sesame").Reload(t.Context()); err != nil || got.Error != "bad file" {
		t.Errorf("Reload = %+v, %v", got, err)
	}
}

func TestARelayThatLacksAnEndpointOrParameterIsToBeRestarted(t *testing.T) {
	for text, status := range map[string]int{ // as the first release words them
		"no such endpoint": http.StatusNotFound, `unknown parameter "client"; this takes none`: http.StatusBadRequest,
	} {
		old := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { writeError(w, status, text) }))
		_, err := NewClient(address(t, old.URL), "").Resume(t.Context())
		wantError(t, err, "older than this program, and cannot do that: restart it")
		old.Close()
	}
}

func TestTheClientFollowsNoRedirect(t *testing.T) {
	r := start(t, "")
	other := httptest.NewServer(http.RedirectHandler(r.Addr().URL()+"api/v1/resume", http.StatusTemporaryRedirect))
	defer other.Close()
	_, err := NewClient(address(t, other.URL), "").Resume(t.Context())
	wantError(t, err, "not a relay's API (HTTP status 307)")
}

func TestFollowSkipsSignsOfLifeAndSaysWhenTheRelayIsGone(t *testing.T) {
	r := start(t, "")
	names, done := make(chan string, 8), make(chan error, 1)
	go func() {
		defer close(names)
		done <- NewClient(r.Addr(), "").Follow(t.Context(), api.Search{Limit: 3, Words: "old"}, func(q api.Query) error { names <- q.Name; return nil })
	}()
	if got := <-names; got != "old3" {
		t.Fatalf("the backlog is %q", got)
	}
	r.batches <- nil
	r.batches <- []api.Query{{Name: "new"}}
	if got := <-names; got != "new" {
		t.Fatalf("the next query is %q", got)
	}
	r.stop(t)
	wantError(t, <-done, "is gone")
}
