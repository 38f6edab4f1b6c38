package admin

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/wire"
)

// A rig is a real server in front of a relay that echoes what it is asked.
type rig struct {
	*Server
	RuleBackend // nil: the tests of the built binary cover those routes

	ListBackend
	changes atomic.Int32
	unready atomic.Bool
	batches chan []api.Query
}

func start(t *testing.T, token string) *rig {
	t.Helper()
	t.Parallel()
	r := &rig{batches: make(chan []api.Query)}
	text := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "text") })
	var err error
	r.Server, err = Listen(Options{Address: address(t, "127.0.0.1:0"), Token: token, Backend: r, Monitor: r, Metrics: text, Page: text})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { r.stop(t) })
	return r
}

func (r *rig) stop(t *testing.T) {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), dnstest.Timeout)
	defer cancel()
	if err := r.Shutdown(ctx); err != nil {
		t.Errorf("Shutdown: %v", err)
	}
}

func address(t *testing.T, text string) api.Address {
	t.Helper()
	addr, err := api.ParseAddress(text)
	if err != nil {
		t.Fatal(err)
	}
	return addr
}

func (r *rig) Status() api.Status { return api.Status{Version: "v1"} }
func (r *rig) Ready() bool        { return !r.unready.Load() }

func (r *rig) Explain(q wire.Question, client string) (api.Explanation, error) {
	if _, err := netip.ParseAddr(client); err != nil && client != "" {
		return api.Explanation{}, errors.New("it is not an IP address")
	}
	return api.Explanation{Verdict: fmt.Sprintf("%s %d %s", q.Name, q.Type, client)}, nil
}

func (r *rig) Flush(name wire.Name) api.Flush {
	r.changes.Add(1)
	return api.Flush{Name: name.String()}
}

func (r *rig) Pause(d time.Duration) api.Blocking {
	r.changes.Add(1)
	return api.Blocking{Paused: true, Resumes: new(time.Time{}.Add(d))}
}

func (r *rig) Resume() api.Blocking {
	r.changes.Add(1)
	return api.Blocking{}
}

func (r *rig) Reload() api.Reload {
	r.changes.Add(1)
	return api.Reload{Error: "bad file"}
}

func (r *rig) Activity(_ context.Context, span time.Duration, _ string) (api.Activity, error) {
	return api.Activity{Step: int(span.Seconds())}, nil
}

func (r *rig) ClearHistory() (api.History, error) {
	r.changes.Add(1)
	return api.History{}, nil
}

func (r *rig) Queries(_ context.Context, s api.Search) (api.Queries, error) {
	return api.Queries{Queries: []api.Query{{Name: fmt.Sprint(s.Words, s.Limit)}}}, nil
}

func (r *rig) Follow(ctx context.Context, s api.Search, each func([]api.Query) error) error {
	page, _ := r.Queries(ctx, s)
	for batch := page.Queries; ; {
		if err := each(batch); err != nil {
			return err
		}
		select {
		case batch = <-r.batches:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (r *rig) dial(t *testing.T) net.Conn {
	t.Helper()
	conn, err := net.Dial("tcp", r.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(dnstest.Timeout))
	return conn
}

type response struct {
	status int
	header http.Header
	body   io.Reader
}

// send takes a request as "METHOD TARGET [BODY]".
func (r *rig) send(t *testing.T, request string, headers ...string) response {
	t.Helper()
	parts := strings.SplitN(request+" ", " ", 3)
	head := strings.Join(append(headers, fmt.Sprint("Content-Length: ", len(strings.TrimSpace(parts[2])))), "\r\n")
	if !strings.Contains(head, "Host:") {
		head += "\r\nHost: " + r.Addr().String()
	}
	conn := r.dial(t)
	fmt.Fprintf(conn, "%s %s HTTP/1.1\r\n%s\r\n\r\n%s", parts[0], parts[1], head, strings.TrimSpace(parts[2]))
	got, err := http.ReadResponse(bufio.NewReader(conn), nil) //nolint:bodyclose // the connection is closed
	if err != nil {
		t.Fatal(err)
	}
	return response{got.StatusCode, got.Header, got.Body}
}

func (r *rig) want(t *testing.T, status int, text, request string, headers ...string) {
	t.Helper()
	got := r.send(t, request, headers...)
	body, _ := io.ReadAll(io.LimitReader(got.body, 1<<20))
	if got.status != status || !strings.Contains(string(body), text) {
		t.Errorf("%.80s %.80q: got %d %s, want %d with %q", request, headers, got.status, body, status, text)
	}
}
