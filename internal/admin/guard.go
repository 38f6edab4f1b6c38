package admin

import (
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
)

// securityHeaders sets the headers of every response. The dashboard replaces the
// Content-Security-Policy with its own.
func securityHeaders(next http.Handler) http.Handler {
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

// checkHost defends against DNS rebinding, in which a web page points its own host name at
// loopback so that the browser lets it read our responses. With a token the check is not
// needed, since such a page has neither the token nor our host's cookie.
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

// isLoopback reports whether a Host header names loopback. It ignores the port, which may
// be that of an SSH tunnel.
func isLoopback(hostPort string) bool {
	host := (&url.URL{Host: hostPort}).Hostname()
	if ip, err := netip.ParseAddr(host); err == nil {
		return ip.IsLoopback()
	}
	return strings.EqualFold(strings.TrimSuffix(host, "."), "localhost")
}

// requireAuth wraps every handler that returns data or makes a change. It checks the Host
// header and the token or a session, and refuses cross-site requests that make changes.
func (s *Server) requireAuth(next http.Handler) http.Handler {
	next = checkOrigin(next)
	return s.checkHost(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if s.opts.Token != "" && !hasBearerToken(r, s.opts.Token) && s.sessionOf(r) == "" {
			refuseToken(w, `the token of --admin-token-file is missing or wrong; send it as "Authorization: Bearer TOKEN"`)
			return
		}
		next.ServeHTTP(w, r)
	}))
}

func refuseToken(w http.ResponseWriter, text string) {
	w.Header().Set("WWW-Authenticate", `Bearer realm="dnsrelay"`)
	writeError(w, http.StatusUnauthorized, text)
}

// checkOrigin refuses changes from another origin. SameSite is not enough for that, since a
// browser also sends the cookie from a page at another port of this host.
func checkOrigin(next http.Handler) http.Handler {
	csrf := http.NewCrossOriginProtection()
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if csrf.Check(r) != nil {
			writeError(w, http.StatusForbidden, "changes from another origin are refused")
			return
		}
		next.ServeHTTP(w, r)
	})
}

// allowMethod refuses requests with any other method. GET includes HEAD.
func allowMethod(method string, next http.Handler) http.Handler {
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
