package admin

import (
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
)

// harden sets what every response has. The page replaces the policy with its own.
func harden(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h := w.Header()
		h.Set("X-Content-Type-Options", "nosniff")
		h.Set("Cache-Control", "no-store")
		h.Set("Referrer-Policy", "no-referrer")
		h.Set("Cross-Origin-Resource-Policy", "same-origin")
		h.Set("Content-Security-Policy", "default-src 'none'; frame-ancestors 'none'")
		next.ServeHTTP(w, r)
	})
}

// checkHost stops DNS rebinding, by which a web page points its own name at
// loopback and so becomes our origin. A token stops that by itself.
func (s *Server) checkHost(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if s.opts.Token == "" && !isLoopback(r.Host) {
			writeError(w, http.StatusForbidden,
				"the Host header must be localhost or a loopback address; to use another name, give the relay --admin-token-file")
			return
		}
		next.ServeHTTP(w, r)
	})
}

// isLoopback ignores the port, which a tunnel changes.
func isLoopback(hostPort string) bool {
	host := (&url.URL{Host: hostPort}).Hostname()
	if ip, err := netip.ParseAddr(host); err == nil {
		return ip.IsLoopback()
	}
	return strings.EqualFold(strings.TrimSuffix(host, "."), "localhost")
}

// private guards all that holds data or makes a change.
func (s *Server) private(next http.Handler) http.Handler {
	origins := http.NewCrossOriginProtection()
	return s.checkHost(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case s.opts.Token != "" && !bears(r, s.opts.Token):
			w.Header().Set("WWW-Authenticate", `Bearer realm="dnsrelay"`)
			writeError(w, http.StatusUnauthorized, `the token of --admin-token-file is missing or wrong; send it as "Authorization: Bearer TOKEN"`)
		case origins.Check(r) != nil:
			writeError(w, http.StatusForbidden, "changes from another origin are refused")
		default:
			next.ServeHTTP(w, r)
		}
	}))
}

// only refuses other methods. GET includes HEAD.
func only(method string, next http.Handler) http.Handler {
	allowed := []string{method}
	if method == http.MethodGet {
		allowed = append(allowed, http.MethodHead)
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !slices.Contains(allowed, r.Method) {
			w.Header().Set("Allow", strings.Join(allowed, ", "))
			writeError(w, http.StatusMethodNotAllowed, "this needs "+method)
			return
		}
		next.ServeHTTP(w, r)
	})
}
