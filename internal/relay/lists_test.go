package relay

import (
	"bufio"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/dnsrelay/dnsrelay/internal/admin"
	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/config/configtest"
	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/internal/inspect"
)

const (
	listURL    = "https://lists.example/ads.txt"
	publicList = "203.0.113.9:443"
)

// A listLab is a relay behind a proxy that leads every connection to one server of lists,
// so that no address is ever reached.
type listLab struct {
	*Relay
	t       *testing.T
	flags   []string
	table   string
	loads   atomic.Int32
	targets sync.Map
	stop    func() error
}

func newListLab(t *testing.T, flags ...string) *listLab {
	t.Helper()
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if to := r.URL.Query().Get("to"); to != "" {
			http.Redirect(w, r, to, http.StatusFound)
		} else if r.URL.Path != "/empty.txt" {
			fmt.Fprintln(w, "||ads.example^")
		}
	}))
	server.TLS = &tls.Config{Certificates: []tls.Certificate{*dnstest.DefaultCA().Issue("lists.example", "nas.example", "small.oisd.nl")}}
	server.StartTLS()
	t.Cleanup(server.Close)
	l := &listLab{t: t, table: tempFile(t, []byte("203.0.113.9 lists.example small.oisd.nl\n10.0.0.1 nas.example\n"))}
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		l.targets.Store(r.Host, true)
		client, buffered, err := http.NewResponseController(w).Hijack()
		if err == nil {
			tunnel(client, buffered.Reader, server.Listener.Addr())
		}
	}))
	t.Cleanup(proxy.Close)
	l.flags = append([]string{"--proxy", proxy.URL, "--ca-file", dnstest.CAFile(t), "--hosts", l.table, "--upstream=tcp://" + publicList}, flags...)
	l.start()
	t.Cleanup(func() {
		_ = l.stop()
		for target := range l.targets.Range {
			if target != publicList {
				t.Errorf("the proxy was asked for %s", target)
			}
		}
	})
	return l
}

func tunnel(client net.Conn, in *bufio.Reader, to net.Addr) {
	defer client.Close()
	server, err := net.Dial("tcp", to.String())
	if err != nil {
		return
	}
	fmt.Fprint(client, "HTTP/1.1 200 OK\r\n\r\n")
	go func() { _, _ = io.Copy(server, in); server.Close() }()
	_, _ = io.Copy(client, server)
}

func (l *listLab) start() {
	cfg := load(l.t, l.flags...)
	r, err := Start(cfg, configtest.Logger(l.t, io.Discard, cfg), Options{Load: func() (*config.Config, error) {
		l.loads.Add(1)
		return load(l.t, l.flags...), nil
	}})
	if err != nil {
		l.t.Fatal(err)
	}
	l.Relay, l.stop = r, sync.OnceValue(r.Stop)
}

func (l *listLab) wantBlocked(when string, want bool) {
	l.t.Helper()
	q, _ := admin.ParseQuestion("ads.example", "")
	if e, err := l.Explain(q, ""); err != nil || (e.Outcome == "blocked") != want {
		l.t.Errorf("%s: got %s, %v", when, e.Verdict, err)
	}
}

func TestAnAddedListLastsUntilItIsRemoved(t *testing.T) {
	l := newListLab(t, "--state-dir", t.TempDir())
	t.Chdir(t.TempDir())
	if err := os.WriteFile("oisd-small", []byte("other.example\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	for range 2 {
		if change, err := l.AddList("oisd-small", false); err != nil || !change.Saved {
			t.Fatalf("got %+v, %v", change, err)
		}
	}
	l.wantBlocked("added", true)
	if all := l.Lists().Lists; len(all) != 2 || all[1].Name != "oisd-small" || !all[1].Added || all[0].Added || l.loads.Load() != 0 {
		t.Errorf("got %+v, and the settings were read %d times", all, l.loads.Load())
	}
	if result := l.Reload(); !result.OK {
		t.Fatal(result.Error)
	}
	l.wantBlocked("reloaded", true)
	_ = l.stop()
	cfg := load(t, l.flags...)
	if all, err := inspect.Check(t.Context(), cfg, configtest.Logger(t, io.Discard, cfg)); err != nil || len(all) != 2 {
		t.Errorf("check found %+v, %v", all, err)
	}
	l.start()
	l.wantBlocked("restarted", true)

	if _, err := l.AddList(listURL, true); err != nil {
		t.Fatal(err)
	}
	l.wantBlocked("allowed", false)
	for i, list := range []string{listURL, "oisd-small"} {
		if _, err := l.RemoveList(list); err != nil {
			t.Fatal(err)
		}
		l.wantBlocked("removed "+list, i == 0)
	}
	if _, err := l.RemoveList(l.table); err == nil || !strings.Contains(err.Error(), "--hosts") {
		t.Errorf("got %v, want the place of the setting", err)
	}
}

func TestARefusedListChangesNothing(t *testing.T) {
	dir := t.TempDir()
	l := newListLab(t, "--state-dir", dir)
	for list, cause := range map[string]string{
		l.table: "https://", "file://" + l.table: "https://", "http://lists.example/": "https://", "hagezi-pr": `"hagezi-pro"`,
		"https://10.0.0.1/": "private", "https://[::ffff:10.0.0.1]/": "private", "https://[64:ff9b::10.0.0.1]/": "private",
		"https://localhost/": "private", "https://nas.example/": "private",
		listURL + "?to=https://nas.example/": "private", listURL + "?to=http://lists.example/": "https to http",
		"https://lists.example/empty.txt": "no rules",
	} {
		if _, err := l.AddList(list, false); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s: got %v, want %s", list, err, cause)
		}
	}
	if err := os.WriteFile(filepath.Join(dir, "rules.json"), []byte("damaged"), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := l.AddList(listURL, false); err == nil {
		t.Error("a list was added that could not be stored")
	}
	if l.wantBlocked("refused", false); len(l.Lists().Lists) != 1 {
		t.Errorf("got %+v", l.Lists())
	}
}

func TestAStoredListIsStillGuarded(t *testing.T) {
	dir := t.TempDir()
	stored := fmt.Sprintf(`{"version": 1, "lists": [{"location": "https://nas.example/"}, {"location": %q}]}`, tempFile(t, []byte("ads.example\n")))
	if err := os.WriteFile(filepath.Join(dir, "rules.json"), []byte(stored), 0o600); err != nil {
		t.Fatal(err)
	}
	l := newListLab(t, "--state-dir", dir)
	dnstest.Eventually(t, "the refusal", func() bool { return strings.Contains(l.Lists().Lists[1].Error, "private") })
	l.wantBlocked("started", false)
}
