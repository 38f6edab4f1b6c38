package lists

import (
	"bytes"
	"context"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dnsrelay/dnsrelay/hosts"
	"github.com/dnsrelay/dnsrelay/internal/state"
	"github.com/dnsrelay/dnsrelay/wire"
)

const listURL = "http://lists.test/ads.txt"

func bubble(t *testing.T, test func(*testing.T)) {
	t.Parallel()
	synctest.Test(t, test)
}

func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func write(t *testing.T, path, text string) string {
	t.Helper()
	must(t, os.MkdirAll(filepath.Dir(path), 0o700))
	must(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func newFile(t *testing.T, text string) string {
	return write(t, filepath.Join(t.TempDir(), "list.txt"), text)
}

func newState(t *testing.T) *state.Dir {
	dir, err := state.Open(t.TempDir())
	must(t, err)
	return dir
}

func blocklists(locations ...string) (set []Source) {
	for _, location := range locations {
		set = append(set, Source{Kind: Blocklist, Location: location})
	}
	return set
}

func wireName(text string) (name wire.Name) {
	for label := range strings.SplitSeq(text, ".") {
		name = append(append(name, byte(len(label))), label...)
	}
	return append(name, 0)
}

func blocks(trie *hosts.Trie, label string) bool {
	return trie.Lookup(wireName(label+".example"), wire.TypeA).Blocked()
}

// A rig is a Keeper with what it logged and handed over.
type rig struct {
	*Keeper
	t *testing.T

	lock    sync.Mutex
	logged  bytes.Buffer
	changes []Tries
}

// nth is the ID that [open] gives to a set.
func nth(i int) SetID { return SetID{Client, strconv.Itoa(i)} }

func open(t *testing.T, opts Options, sources ...[]Source) *rig {
	t.Helper()
	r := &rig{t: t}
	opts.Logger = slog.New(slog.NewTextHandler(r, nil))
	var sets []Set
	for i := range sources {
		sets = append(sets, Set{nth(i), sources[i]})
	}
	var err error
	r.Keeper, err = Open(sets, opts)
	must(t, err)
	t.Cleanup(r.Close)
	return r
}

func (r *rig) Write(p []byte) (int, error) {
	r.lock.Lock()
	defer r.lock.Unlock()
	return r.logged.Write(p)
}

func (r *rig) start(network Network) *rig {
	r.Start(network, func(tries Tries) {
		r.lock.Lock()
		defer r.lock.Unlock()
		r.changes = append(r.changes, tries)
	})
	synctest.Wait()
	return r
}

func (r *rig) handed() []Tries {
	r.lock.Lock()
	defer r.lock.Unlock()
	return r.changes
}

// wantBlocked checks which of a.example to e.example the first set blocks.
func (r *rig) wantBlocked(want string) {
	r.t.Helper()
	trie, got := r.Tries()[nth(0)], ""
	for label := range strings.SplitSeq("abcde", "") {
		if blocks(trie, label) {
			got += label
		}
	}
	if got != want {
		r.t.Fatalf("blocked %q, want %q; status %+v", got, want, r.Status())
	}
	if handed := r.handed(); len(handed) > 0 && handed[len(handed)-1][nth(0)] != trie {
		r.t.Fatal("the trie in force was not handed over")
	}
}

func (r *rig) wantWarnings(n int, part string) {
	r.t.Helper()
	r.lock.Lock()
	defer r.lock.Unlock()
	if log := r.logged.String(); strings.Count(log, "level=WARN") != n || !strings.Contains(log, part) {
		r.t.Fatalf("want %d warnings and %q in:\n%s", n, part, log)
	}
}

// A site is an HTTP server on in-memory connections, so that time can be faked.
type site struct {
	conns chan net.Conn
	done  chan struct{}

	mu       sync.Mutex
	handler  http.HandlerFunc
	requests []*http.Request
}

func newSite(t *testing.T, handler http.HandlerFunc) *site {
	s := &site{conns: make(chan net.Conn), done: make(chan struct{}), handler: handler}
	server := &http.Server{Handler: s}
	go server.Serve(s) //nolint:errcheck // it ends with the test
	t.Cleanup(func() {
		synctest.Wait()
		server.Close()
	})
	return s
}

func (s *site) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	s.mu.Lock()
	s.requests = append(s.requests, r)
	handler := s.handler
	s.mu.Unlock()
	handler(w, r)
}

func (s *site) serve(handler http.HandlerFunc) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.handler = handler
}

func (s *site) asked() []*http.Request {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.requests
}

func (s *site) Accept() (net.Conn, error) {
	select {
	case conn := <-s.conns:
		return conn, nil
	case <-s.done:
		return nil, net.ErrClosed
	}
}

func (s *site) Close() error   { close(s.done); return nil }
func (s *site) Addr() net.Addr { return &net.TCPAddr{} }

func (s *site) network() Network {
	return Network{Dial: func(context.Context, string) (net.Conn, error) {
		client, server := net.Pipe()
		s.conns <- server
		return client, nil
	}}
}

func text(body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, body) }
}

func tagged(etag, body string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("ETag", etag)
		http.ServeContent(w, r, "", time.Unix(900_000_000, 0), strings.NewReader(body))
	}
}

func raw(response string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		if conn, _, err := http.NewResponseController(w).Hijack(); err == nil {
			_, _ = io.WriteString(conn, response)
			conn.Close()
		}
	}
}

func silence(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }
