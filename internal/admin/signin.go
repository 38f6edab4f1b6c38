package admin

import (
	"errors"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
)

const cookiePrefix = "dnsrelay-session"

// sessionCookie has the port in its name. A browser shares cookies among a host's ports,
// where two relays would otherwise sign each other out.
func sessionCookie(r *http.Request, secret string, maxAge int) *http.Cookie {
	name := cookiePrefix
	if port, err := strconv.ParseUint((&url.URL{Host: r.Host}).Port(), 10, 16); err == nil {
		name += "-" + strconv.FormatUint(port, 10)
	}
	return &http.Cookie{
		Name: name, Value: secret, Path: "/", MaxAge: maxAge, HttpOnly: true, SameSite: http.SameSiteStrictMode,
		Secure: strings.HasPrefix(r.Header.Get("Origin"), "https://"), // behind a TLS proxy
	}
}

// sessionOf returns the secret of the open session that r belongs to, or "".
func (s *Server) sessionOf(r *http.Request) string {
	for _, cookie := range r.Cookies() {
		if strings.HasPrefix(cookie.Name, cookiePrefix) && s.sessions.isOpen(cookie.Value) {
			return cookie.Value
		}
	}
	return ""
}

func (s *Server) session(w http.ResponseWriter, r *http.Request, _ url.Values) error {
	writeJSON(w, http.StatusOK, api.Session{SignedIn: s.sessionOf(r) != ""})
	return nil
}

func (s *Server) signIn(w http.ResponseWriter, r *http.Request, params url.Values) error {
	switch {
	case s.opts.Token == "":
		return errors.New("this relay has no --admin-token-file, so it needs no sign-in")
	case r.URL.Query().Has("token"):
		return errors.New("the token belongs in the body, since URLs get logged")
	case !isToken(params.Get("token"), s.opts.Token) && !hasBearerToken(r, s.opts.Token):
		refuseToken(w, "the token of --admin-token-file is missing or wrong")
		return nil
	}
	secret, err := s.sessions.begin()
	if err != nil {
		s.log.Warn("a sign-in to the dashboard was not saved, and lasts until the relay exits", "error", err)
	}
	http.SetCookie(w, sessionCookie(r, secret, int(sessionLifetime.Seconds())))
	writeJSON(w, http.StatusOK, api.Session{SignedIn: true})
	return nil
}

func (s *Server) signOut(w http.ResponseWriter, r *http.Request, _ url.Values) error {
	http.SetCookie(w, sessionCookie(r, "", -1))
	if err := s.sessions.end(s.sessionOf(r)); err != nil {
		s.log.Warn("a sign-out from the dashboard was not saved; change the token to make it outlast a restart", "error", err)
		writeError(w, http.StatusInternalServerError, "the sign-out was not saved; change the token to make it outlast a restart")
		return nil
	}
	writeJSON(w, http.StatusOK, api.Session{})
	return nil
}
