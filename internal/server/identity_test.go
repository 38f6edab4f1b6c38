package server

import (
	"crypto/tls"
	"net/http"
	"net/netip"
	"testing"
)

func TestIDInPath(t *testing.T) {
	const notServed = "404"
	for path, want := range map[string]string{
		"/dns-query": "", "/dns-query/Kim": "kim", "/dns-query/kim-2/": "kim-2",
		"/dns-query/": notServed, "/dns-querykim": notServed, "/dns-query/a/b": notServed, "kim": notServed,
		"/dns-query/client:adults": notServed, "/dns-query/02:00:5e:10:00:01": notServed, "/dns-query/192.168.1.2": notServed,
	} {
		if id, ok := idInPath(path); ok != (want != notServed) || ok && id != want {
			t.Errorf("%s: %q, %t", path, id, ok)
		}
	}
}

func TestIDInServerName(t *testing.T) {
	s := &Server{opts: Options{CertificateNames: func() []string { return []string{"DNS.example", "*.home.example"} }}}
	for name, want := range map[string]string{
		"Kim.dns.example": "kim", "kim.home.example": "kim",
		"": "", "dns.example": "", "home.example": "", "kim.other.example": "", "a.kim.dns.example": "", "client:adults.dns.example": "",
	} {
		if got := s.idInServerName(&tls.ConnectionState{ServerName: name}); got != want {
			t.Errorf("%q: %q, want %q", name, got, want)
		}
	}
}

func TestForwardedForIsBelievedAsFarAsTheProxiesAreTrusted(t *testing.T) {
	s := &Server{opts: Options{TrustedProxies: func() []netip.Prefix { return []netip.Prefix{netip.MustParsePrefix("10.0.0.0/24")} }}}
	for _, c := range []struct {
		peer   string
		header []string
		want   string // empty for status 400
	}{
		{"192.0.2.1", []string{"192.168.1.2"}, "192.0.2.1"},
		{"192.0.2.1", []string{"nonsense"}, "192.0.2.1"},
		{"10.0.0.1", nil, "10.0.0.1"},
		{"10.0.0.1", []string{"nonsense, 192.168.1.2, 192.0.2.1, 10.0.0.2"}, "192.0.2.1"},
		{"10.0.0.1", []string{"192.168.1.2", "192.0.2.1:4000,"}, "192.0.2.1"},
		{"[::ffff:10.0.0.1]", []string{"[2001:db8::1]:4000, ::ffff:10.0.0.2"}, "2001:db8::1"},
		{"10.0.0.1", []string{"10.0.0.3, 10.0.0.2"}, "10.0.0.3"},
		{"10.0.0.1", []string{"192.168.1.2, unknown"}, ""},
	} {
		got, refused := s.dohClient(&http.Request{RemoteAddr: c.peer + ":1", Header: http.Header{"X-Forwarded-For": c.header}})
		if (refused != nil) != (c.want == "") || refused == nil && got.Addr().String() != c.want {
			t.Errorf("%q from %s: %v, %v", c.header, c.peer, got, refused)
		}
	}
}
