package protocol

import (
	"net/http"
	"strings"
	"testing"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

func refusing(method string, status int) dnstest.Handler {
	return func(q *dnstest.Query) {
		if q.HTTP.Method == method {
			dnstest.HTTPStatus(status)(q)
		} else {
			dnstest.Echo(q)
		}
	}
}

// wantMethod checks how a name was asked.
func (r *connRig) wantMethod(name, method string) {
	r.Helper()
	for _, q := range r.server.Queries() {
		if q.Name() == name && q.HTTP.Method != method {
			r.Errorf("%s was asked with %s", name, q.HTTP.Method)
		}
	}
}

func TestDoHMethods(t *testing.T) {
	cases := []connCase{
		{name: "GET keeps the URL's parameters and credentials", needs: overHTTP, client: func(c *Config) {
			c.URL = strings.Replace(c.URL, "://", "://user:secret@", 1) + "?key=a%20b"
		}, run: func(r *connRig) {
			r.server.SetHandler(refusing(http.MethodPost, http.StatusMethodNotAllowed))
			r.ask("a.example.")
			for _, q := range r.server.Queries() {
				_, password, _ := q.HTTP.BasicAuth()
				typed := q.HTTP.Header.Get("Content-Type") != ""
				if password != "secret" || q.HTTP.URL.Query().Get("key") != "a b" || typed != (q.HTTP.Method == http.MethodPost) {
					r.Errorf("%s %s with %v", q.HTTP.Method, q.HTTP.URL, q.HTTP.Header)
				}
			}
		}},
		{name: "server that changes its mind", needs: overHTTP, run: func(r *connRig) {
			r.ask("a.example.")
			for _, method := range []string{http.MethodPost, http.MethodGet, http.MethodPost} {
				r.server.SetHandler(refusing(method, http.StatusMethodNotAllowed))
				r.ask("a.example.")
			}
		}},
		{name: "one forbidden name does not end POST", needs: overHTTP, run: func(r *connRig) {
			r.server.SetHandler(dnstest.ForName("bad.example.", dnstest.HTTPStatus(http.StatusForbidden), dnstest.Echo))
			r.ask("a.example.")
			if r.try("bad.example.") == nil {
				r.Error("no error")
			}
			r.wantMethod("bad.example.", http.MethodPost)
		}},
		{name: "a wrong path is not asked twice for every name", needs: overHTTP, run: func(r *connRig) {
			r.server.SetHandler(dnstest.HTTPStatus(http.StatusNotFound))
			if r.try("a.example.") == nil || r.try("b.example.") == nil {
				r.Error("no error")
			}
			r.wantMethod("b.example.", http.MethodPost)
		}},
	}
	for _, status := range []int{400, 403, 404, 405, 411, 415, 501} {
		cases = append(cases, connCase{name: http.StatusText(status), needs: overHTTP, run: func(r *connRig) {
			r.server.SetHandler(refusing(http.MethodPost, status))
			r.burst(5)
			r.ask("later.example.")
			r.wantMethod("later.example.", http.MethodGet)
		}})
	}
	runConnCases(t, cases)
}

func TestSecretsAndNamesAreNotIndexed(t *testing.T) {
	requests, err := newDoHRequests("https://user:secret@dns.example:8443/dns-query")
	if err != nil {
		t.Fatal(err)
	}
	for get, want := range map[bool]string{
		false: "authorization=Basic dXNlcjpzZWNyZXQ=",
		true:  ":path=/dns-query?dns=-_8, authorization=Basic dXNlcjpzZWNyZXQ=",
	} {
		var sensitive []string
		for _, f := range requests.http2Request([]byte{0xfb, 0xff}, get).Header {
			if f.Sensitive {
				sensitive = append(sensitive, f.Name+"="+f.Value)
			}
		}
		if got := strings.Join(sensitive, ", "); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
