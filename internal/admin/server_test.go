package admin

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
)

var (
	reads   = []string{"/api/v1/status", "/api/v1/activity", "/api/v1/queries", "/api/v1/queries/live", "/api/v1/explain?name=a", "/metrics"}
	changes = []string{"/api/v1/flush", "/api/v1/pause?duration=5m", "/api/v1/resume", "/api/v1/reload", "/api/v1/portal/open", "/api/v1/portal/close"}
)

func (r *rig) wantAllRefused(t *testing.T, status int, text string, headers ...string) {
	t.Helper()
	for _, path := range reads {
		r.want(t, status, text, "GET "+path, headers...)
	}
	for _, path := range changes {
		r.want(t, status, text, "POST "+path, headers...)
	}
	if r.changes.Load() != 0 {
		t.Error("a refused request made a change")
	}
}

func TestTheTokenGuardsAllData(t *testing.T) {
	r := start(t, "sesame")
	r.wantAllRefused(t, 401, "--admin-token-file")
	for _, wrong := range []string{"Bearer", "Bearer sesam", "Bearer sesame2", "Bearer SESAME", "Basic sesame", "sesame"} {
		r.wantAllRefused(t, 401, "--admin-token-file", "Authorization: "+wrong)
	}
	r.want(t, 401, "", "GET /api/v1/status?token=sesame&access_token=sesame")
	r.want(t, 200, "v1", "GET /api/v1/status", "Authorization: bearer sesame", "Host: relay.example")
	for _, open := range []string{"/", "/app.js", "/healthz", "/readyz"} {
		r.want(t, 200, "", "GET "+open)
	}
}

func TestAForeignHostIsRefusedWithoutAToken(t *testing.T) {
	r := start(t, "")
	for _, host := range []string{"site.example", "localhost.site.example:8053", "127.0.0.1.site.example", "0.0.0.0:8053", "192.0.2.1", ""} {
		r.wantAllRefused(t, 403, "Host", "Host: "+host)
		r.want(t, 403, "Host", "GET /", "Host: "+host)
		r.want(t, 200, "ok", "GET /healthz", "Host: "+host)
		r.want(t, 200, "ok", "GET /readyz", "Host: "+host)
	}
	for _, host := range []string{"localhost", "LocalHost.:9", "127.0.0.2:1", "[::1]:8053", "[::1]"} {
		r.want(t, 200, "v1", "GET /api/v1/status", "Host: "+host)
	}
}

func TestChangesNeedPOSTFromOurOrigin(t *testing.T) {
	r := start(t, "")
	for _, path := range changes {
		for _, method := range []string{"GET ", "PUT ", "OPTIONS "} {
			r.want(t, 405, "POST", method+path)
		}
		for _, header := range []string{"Origin: http://site.example", "Origin: null", "Origin: http://127.0.0.1:1", "Sec-Fetch-Site: cross-site", "Sec-Fetch-Site: same-site"} {
			r.want(t, 403, "origin", "POST "+path, header)
		}
	}
	if r.changes.Load() != 0 {
		t.Error("a refused request made a change")
	}
	r.want(t, 200, "paused", "POST /api/v1/resume", "Origin: http://"+r.Addr().String())
}

func TestResponsesAreNeitherSharedSniffedNorStored(t *testing.T) {
	r := start(t, "")
	for _, path := range slices.Concat(reads, changes, []string{"/", "/healthz", "/api/none"}) {
		h := r.send(t, "GET "+path, "Origin: http://site.example").header
		if h.Get("X-Content-Type-Options") != "nosniff" || h.Get("Cache-Control") != "no-store" || h.Get("Access-Control-Allow-Origin") != "" {
			t.Errorf("%s: headers %v", path, h)
		}
	}
}

func TestParametersComeInTheURLAFormOrJSON(t *testing.T) {
	r := start(t, "")
	for request, text := range map[string]string{
		"POST /api/v1/pause?duration=1s":                        "T00:00:01Z",
		"POST /api/v1/pause duration=24h":                       "-02T00:00:00Z",
		`POST /api/v1/pause {"duration": "5m"}`:                 "T00:05:00Z",
		"POST /api/v1/flush":                                    `"name":"."`,
		"POST /api/v1/flush?name=*.B%C3%BCcher.example.":        `"xn--bcher-kva.example"`,
		"GET /api/v1/explain?name=A.example&type=mx&client=::1": "a.example 15 ::1",
		"GET /api/v1/explain?name=192.0.2.1":                    "1.2.0.192.in-addr.arpa 12",
		"GET /api/v1/queries?search=x":                          "x100",
		"GET /api/v1/activity?span=5m":                          `"step_seconds":300`,
	} {
		r.want(t, 200, text, request)
	}
	r.want(t, 422, "bad file", "POST /api/v1/reload")
	r.want(t, 404, `{"error"`, "GET /api/v1/none")
	r.unready.Store(true)
	r.want(t, 503, "not ready", "GET /readyz")
	r.want(t, 200, "ok", "GET /healthz")
}

func TestBadParametersAreNamed(t *testing.T) {
	r := start(t, "")
	for request, cause := range map[string]string{
		"POST /api/v1/pause":                                      "duration is missing",
		"POST /api/v1/pause?duration=5":                           "no unit",
		"POST /api/v1/pause?duration=999ms":                       "1s to 24h",
		"POST /api/v1/pause?duration=24h1s":                       "1s to 24h",
		"POST /api/v1/pause?duration=1m duration=2m":              "more than once",
		`POST /api/v1/pause {"duration": 5}`:                      "JSON object of strings",
		"POST /api/v1/flush?nmae=a.example":                       "unknown parameter",
		"POST /api/v1/flush?name=":                                "name is empty",
		"POST /api/v1/flush?name=%zz":                             "bad query string",
		"POST /api/v1/flush?name=a..example":                      "empty label",
		"GET /api/v1/explain":                                     "name is missing",
		"GET /api/v1/explain?name=a&type=AAA":                     "not a type",
		"GET /api/v1/explain?name=a&client=kids":                  "client: ",
		"GET /api/v1/activity?span=2h":                            "5m, 1h or 24h",
		"GET /api/v1/queries?limit=-1":                            "limit: ",
		"GET /api/v1/queries/live?limit=10001":                    "limit: ",
		"GET /api/v1/queries?search=" + strings.Repeat("x", 1025): "search is longer",
	} {
		r.want(t, 400, cause, request)
	}
	r.want(t, 413, "8 KiB", "POST /api/v1/flush name="+strings.Repeat("x", maxBodyBytes))
	r.want(t, 431, "", "POST /api/v1/flush", "Cookie: "+strings.Repeat("x", 2*maxHeaderBytes))
	if r.changes.Load() != 0 {
		t.Error("a bad request made a change")
	}
}

func TestSilentConnectionsAreBoundedAndStarveNoOne(t *testing.T) {
	r := start(t, "")
	oldest := r.dial(t)
	_ = oldest.SetDeadline(time.Now().Add(headerTimeout)) // before the server's own
	for range maxConns {
		r.dial(t)
	}
	r.want(t, 200, "ok", "GET /healthz")
	if _, err := oldest.Read(make([]byte, 1)); errors.Is(err, os.ErrDeadlineExceeded) {
		t.Error("the oldest connection is still open")
	}
}

func TestUnfinishedRequestsStarveNoOne(t *testing.T) {
	r := start(t, "")
	for range maxConns {
		conn := r.dial(t)
		// The server's "100 Continue" shows that it is busy with the request.
		_, _ = conn.Write([]byte("POST /api/v1/flush HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\nExpect: 100-continue\r\n\r\n"))
		if _, err := conn.Read(make([]byte, 1)); err != nil {
			t.Fatal(err)
		}
	}
	r.want(t, 200, "ok", "GET /healthz")
}

func TestUnfinishedHeadersTimeOut(t *testing.T) {
	conn := start(t, "").dial(t)
	fmt.Fprint(conn, "GET / HTTP/1.1\r\n")
	if _, err := io.ReadAll(conn); errors.Is(err, os.ErrDeadlineExceeded) {
		t.Error("the connection is still open")
	}
}

func TestStreamsAreLimitedAndEndAtShutdown(t *testing.T) {
	r := start(t, "")
	var streams []response
	for range maxStreams {
		streams = append(streams, r.send(t, "GET /api/v1/queries/live"))
	}
	r.want(t, 429, "limit", "GET /api/v1/queries/live")
	r.want(t, 200, "v1", "GET /api/v1/status")
	r.stop(t)
	for _, stream := range streams {
		if _, err := io.ReadAll(stream.body); err != nil || stream.status != 200 {
			t.Errorf("a stream with status %d ended with %v", stream.status, err)
		}
	}
}

func TestAStalledReaderDoesNotHoldUpShutdown(t *testing.T) {
	r := start(t, "")
	r.send(t, "GET /api/v1/queries/live")
	r.batches <- slices.Repeat([]api.Query{{Name: strings.Repeat("x", 1<<20)}}, 64)
	r.stop(t)
}

func TestListenSaysWhyItCannot(t *testing.T) {
	r := start(t, "")
	for addr, cause := range map[api.Address]string{r.Addr(): "holds the port", address(t, ":0"): "--admin-token-file"} {
		if _, err := Listen(Options{Address: addr, Backend: r}); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("Listen(%s) = %v, want %q", addr, err, cause)
		}
	}
}
