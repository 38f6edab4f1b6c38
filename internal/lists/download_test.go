package lists

import (
	"bytes"
	"compress/gzip"
	"context"
	"crypto/x509"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"
)

func gzipped(text string) string {
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	_, _ = io.WriteString(w, text)
	w.Close()
	return packed.String()
}

func TestAURLIsDownloadedOnceAfterStartAndRefreshedWithValidators(t *testing.T) {
	bubble(t, func(t *testing.T) {
		s := newSite(t, tagged(`"1"`, "a.example\n"))
		r := open(t, Options{Refresh: time.Hour}, blocklists(listURL), blocklists(listURL), []Source{{Kind: Names, Location: listURL}})
		if !r.Status()[0].Pending || r.Tries()[nth(0)] != nil {
			t.Fatalf("status %+v", r.Status())
		}
		r.start(s.network()).wantBlocked("a")
		pass(time.Hour - time.Second)
		suffix, _ := r.Tries()[nth(2)].Listed(wireName("a.example"))
		if len(s.asked()) != 1 || !blocks(r.Tries()[nth(1)], "a") || suffix == nil {
			t.Fatalf("%d requests, status %+v", len(s.asked()), r.Status())
		}
		pass(time.Second)
		h := s.asked()[1].Header
		if h.Get("If-None-Match") != `"1"` || h.Get("If-Modified-Since") == "" || !r.Status()[0].Loaded.Equal(time.Now()) {
			t.Fatalf("header %v, status %+v", h, r.Status())
		}
		s.serve(tagged(`"2"`, "a.example\n"))
		if pass(time.Hour); len(r.handed()) != 1 {
			t.Fatal("the same text was built again")
		}
		s.serve(raw("HTTP/1.0 200 OK\r\nContent-Type: text/html\r\nContent-Encoding: gzip\r\n\r\n" + gzipped("b.example")))
		pass(time.Hour)
		r.wantBlocked("b")
		s.serve(tagged(`"3"`, "c.example\n"))
		pass(time.Hour)
		r.wantBlocked("c")
	})
}

func TestABadDownloadKeepsTheLastGoodCopyAndSaysWhyOnce(t *testing.T) {
	packed := gzipped(strings.Repeat("b.example\n", 100))
	for name, c := range map[string]struct {
		handler http.HandlerFunc
		why     string
	}{
		"error":      {http.NotFound, "HTTP 404"},
		"partial":    {raw("HTTP/1.1 206 Partial\r\n\r\nb.example\n"), "HTTP 206"},
		"page":       {text("\ufeff\n<!doctype html>\n<pre>\nb.example\n</pre>"), "HTML"},
		"prose":      {text("Your quota is used up, try again later!\n"), "last good copy"},
		"message":    {text("Rate limit exceeded\nPlease contact\nb.example\n"), "mostly not a list"},
		"empty":      {text(""), "no rules"},
		"comments":   {text("# nothing\n! at all\n"), "no rules"},
		"cut":        {raw("HTTP/1.1 200 OK\r\nContent-Length: 99\r\n\r\nb.example\n"), "cut short"},
		"cut chunks": {raw("HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\na\r\nb.example\n\r\n"), "cut short"},
		"cut gzip":   {text(packed[:len(packed)-4]), "last good copy"},
		"huge":       {raw("HTTP/1.1 200 OK\r\nContent-Length: 300000000\r\n\r\n"), "256 MiB"},
		"silent":     {silence, "sent nothing"},
		"loop":       {http.RedirectHandler("/again", http.StatusFound).ServeHTTP, "more than 10"},
		"to a file":  {http.RedirectHandler("ftp://lists.test/", http.StatusFound).ServeHTTP, "no http or https"},
		"trickle": {func(w http.ResponseWriter, r *http.Request) {
			for r.Context().Err() == nil {
				fmt.Fprintln(w, "b.example")
				_ = http.NewResponseController(w).Flush()
				select {
				case <-time.After(stallTimeout / 2):
				case <-r.Context().Done():
				}
			}
		}, "took over"},
	} {
		t.Run(name, func(t *testing.T) {
			bubble(t, func(t *testing.T) {
				s, opts := newSite(t, text(strings.Repeat("a.example\n", 50))), Options{Refresh: time.Minute, State: newState(t)}
				r := open(t, opts, blocklists(listURL)).start(s.network())
				s.serve(c.handler)
				pass(20 * time.Minute)
				r.wantBlocked("a")
				r.wantWarnings(1, c.why)
				open(t, opts, blocklists(listURL)).wantBlocked("a")
				s.serve(text("c.example\n"))
				pass(20 * time.Minute)
				r.wantBlocked("c")
			})
		})
	}
}

func TestAnUnframedBodyWithoutALineEndMustComeTwice(t *testing.T) {
	bubble(t, func(t *testing.T) {
		s := newSite(t, text("a.example\n"))
		r := open(t, Options{Refresh: time.Minute}, blocklists(listURL)).start(s.network())
		s.serve(raw("HTTP/1.0 200 OK\r\n\r\nb.example"))
		pass(time.Minute)
		r.wantBlocked("a")
		pass(firstRetry)
		r.wantBlocked("b")
	})
}

func TestAFailedDownloadIsRetriedSoonWithBackOff(t *testing.T) {
	bubble(t, func(t *testing.T) {
		s := newSite(t, http.NotFound)
		r := open(t, Options{}, blocklists(listURL)).start(s.network())
		if pass(time.Second); len(s.asked()) != 2 {
			t.Fatalf("%d requests in a second", len(s.asked()))
		}
		if pass(10 * time.Minute); len(s.asked()) > 20 {
			t.Fatalf("%d requests in ten minutes", len(s.asked()))
		}
		s.serve(text("a.example\n"))
		pass(time.Minute)
		r.wantBlocked("a")
	})
}

func TestASlowServerDelaysNothingElse(t *testing.T) {
	bubble(t, func(t *testing.T) {
		s := newSite(t, func(w http.ResponseWriter, r *http.Request) {
			fmt.Fprintln(w, "a.example")
			if r.Host == "slow.test" {
				_ = http.NewResponseController(w).Flush()
				silence(w, r)
			}
		})
		file := newFile(t, "")
		r := open(t, Options{}, blocklists("http://slow.test/", listURL, file)).start(s.network())
		write(t, file, "b.example\n")
		pass(promptly)
		r.wantBlocked("ab")
		r.Close()
		r.wantWarnings(0, "")
	})
}

func TestAnEndlessBodyIsRefused(t *testing.T) {
	t.Parallel()
	if _, err := newSpool(zeros{}, 2<<20); err == nil || !strings.Contains(err.Error(), "limit of 2 MiB") {
		t.Fatal(err)
	}
}

type zeros struct{}

func (zeros) Read(p []byte) (int, error) { clear(p); return len(p), nil }

func TestSecretsReachOnlyTheirOwnServer(t *testing.T) {
	bubble(t, func(t *testing.T) {
		s := newSite(t, func(w http.ResponseWriter, r *http.Request) {
			if r.Host == "lists.test" {
				http.Redirect(w, r, "http://mirror.test"+r.RequestURI, http.StatusFound)
			} else {
				fmt.Fprintln(w, "There is no", r.RequestURI, "here!")
			}
		})
		r := open(t, Options{}, blocklists("http://user:secret1@lists.test/secret2/ads.txt?key=secret3"))
		err := r.Fetch(t.Context(), s.network())
		if shown := fmt.Sprint(err, r.Status(), r.logged.String()); err == nil || strings.Contains(shown, "secret") {
			t.Errorf("shown: %s", shown)
		}
		if _, password, _ := s.asked()[0].BasicAuth(); password != "secret1" {
			t.Errorf("password %q", password)
		}
		if h := s.asked()[1].Header; h.Get("Authorization")+h.Get("Referer") != "" {
			t.Errorf("the mirror got %v", h)
		}
	})
}

func TestHTTPSUsesTheGivenRootsAndNeverFallsToHTTP(t *testing.T) {
	t.Parallel()
	mux := http.NewServeMux()
	mux.Handle("/good", text("a.example\n"))
	mux.Handle("/down", http.RedirectHandler("http://example.com/good", http.StatusFound))
	server := httptest.NewUnstartedServer(mux)
	server.EnableHTTP2, server.Config.ErrorLog = true, log.New(io.Discard, "", 0)
	server.StartTLS()
	defer server.Close()
	network := Network{Dial: func(ctx context.Context, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "tcp", server.Listener.Addr().String())
	}}
	r := open(t, Options{}, blocklists("https://example.com/good", "https://example.com/down"))
	if err := r.Fetch(t.Context(), network); err == nil || !strings.Contains(err.Error(), "certificate") {
		t.Errorf("without the root: %v", err)
	}
	network.Roots = []*x509.Certificate{server.Certificate()}
	if err := r.Fetch(t.Context(), network); err == nil || !strings.Contains(err.Error(), "from https to http") {
		t.Errorf("with the root: %v", err)
	}
	r.wantBlocked("a")
}

func TestOnlyLongWorkTellsOfItsProgress(t *testing.T) {
	bubble(t, func(t *testing.T) {
		s := newSite(t, func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Length", "30")
			for range 3 {
				time.Sleep(time.Second)
				fmt.Fprintln(w, "a.example")
				_ = http.NewResponseController(w).Flush()
			}
		})
		var told []Progress
		r := open(t, Options{Progress: func(p Progress) { told = append(told, p) }}, blocklists(newFile(t, "b.example\n"), listURL))
		must(t, r.Fetch(t.Context(), s.network()))
		if len(told) < 2 || told[0] != (Progress{listURL, true, 20, 30, false}) || told[len(told)-1] != (Progress{listURL, true, 30, 30, true}) {
			t.Fatalf("told %+v", told)
		}
	})
}

func TestTheNextKeeperTakesOverWithNoGap(t *testing.T) {
	bubble(t, func(t *testing.T) {
		s := newSite(t, func(w http.ResponseWriter, r *http.Request) { fmt.Fprintln(w, r.URL.RawQuery+".example") })
		broken, changed := newFile(t, "c.example\n"), newFile(t, "d.example\n")
		old := open(t, Options{}, blocklists(listURL+"?a", listURL+"?b", broken, changed)).start(s.network())
		write(t, broken, "<html>\n")
		write(t, changed, "e.example\n\n")
		r := open(t, Options{Previous: old.Keeper}, blocklists(changed, broken, listURL+"?b"))
		old.Close()
		r.wantBlocked("bce")
		r.start(s.network())
		if pass(time.Minute); len(s.asked()) != 2 {
			t.Errorf("%d requests", len(s.asked()))
		}
		r.wantWarnings(1, "old rules stay")
	})
}
