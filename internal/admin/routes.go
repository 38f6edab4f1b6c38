package admin

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
)

const apiPrefix = "/api/v1/"

// An endpoint writes its response, or returns what is wrong with the parameters.
type endpoint func(http.ResponseWriter, *http.Request, url.Values) error

func (s *Server) handler() http.Handler {
	mux := http.NewServeMux()
	route := func(method, path string, serve endpoint, params ...string) {
		mux.Handle(apiPrefix+path, s.requireAuth(allowMethod(method, serve.withParams(params))))
	}
	route(http.MethodGet, "status", s.status)
	route(http.MethodGet, "activity", s.activity, "span", "client")
	route(http.MethodGet, "queries", s.queries, "limit", "search", "client", "outcome", "since", "until", "before")
	route(http.MethodGet, "queries/live", s.live, "limit", "search", "client", "outcome")
	route(http.MethodPost, "history/clear", s.clearHistory)
	route(http.MethodGet, "explain", s.explain, "name", "type", "client")
	route(http.MethodPost, "flush", s.flush, "name")
	route(http.MethodPost, "pause", s.pause, "duration", "client")
	route(http.MethodPost, "resume", s.resume, "client")
	route(http.MethodGet, "rules", s.listRules)
	route(http.MethodPost, "allow", s.addRule(true), "name", "client", "for")
	route(http.MethodPost, "block", s.addRule(false), "name", "client", "for")
	route(http.MethodPost, "rules/remove", s.removeRule, "name", "client")
	route(http.MethodGet, "devices", s.listDevices)
	route(http.MethodPost, "devices/name", s.nameDevice, "client", "name")
	route(http.MethodPost, "devices/bedtime", s.setBedtime, "client", "from", "to", "days")
	route(http.MethodGet, "lists", s.lists)
	route(http.MethodGet, "lists/catalogue", s.catalogue)
	route(http.MethodPost, "lists/add", s.addList, "list", "kind")
	route(http.MethodPost, "lists/remove", s.removeList, "list")
	route(http.MethodPost, "portal/open", s.openPortal, "duration")
	route(http.MethodPost, "portal/close", s.closePortal)
	route(http.MethodPost, "reload", s.reload)

	missing := http.Handler(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		writeError(w, http.StatusNotFound, noSuchEndpoint)
	}))
	mux.Handle("GET "+apiPrefix+"session", s.requireAuth(endpoint(s.session).withParams(nil)))
	mux.Handle(apiPrefix+"session", s.checkHost(checkOrigin(allowMethod(http.MethodPost, endpoint(s.signIn).withParams([]string{"token"})))))
	route(http.MethodPost, "session/end", s.signOut)
	mux.Handle("/api/", s.requireAuth(missing))
	mux.Handle("/metrics", s.requireAuth(allowMethod(http.MethodGet, cmp.Or(s.opts.Metrics, missing))))
	mux.Handle("/", s.checkHost(allowMethod(http.MethodGet, cmp.Or(s.opts.Page, missing))))
	mux.Handle("/healthz", probe(func() bool { return true }))
	mux.Handle("/readyz", probe(s.opts.Backend.Ready))
	return securityHeaders(mux)
}

// withParams makes a handler of an endpoint that accepts the known parameters.
func (serve endpoint) withParams(known []string) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		params, err := readParams(w, r, known)
		if err == nil {
			err = serve(w, r, params)
		}
		if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
			writeError(w, http.StatusRequestEntityTooLarge, err.Error())
		} else if _, notSaved := errors.AsType[StorageError](err); notSaved {
			writeError(w, http.StatusInternalServerError, err.Error())
		} else if err != nil {
			writeError(w, http.StatusBadRequest, err.Error())
		}
	})
}

func probe(ok func() bool) http.Handler {
	return allowMethod(http.MethodGet, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if !ok() {
			writeError(w, http.StatusServiceUnavailable, "not ready")
			return
		}
		_, _ = io.WriteString(w, "ok\n")
	}))
}

func writeJSON[T any](w http.ResponseWriter, status int, body T) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // fails only if the client has gone
}

func writeError(w http.ResponseWriter, status int, text string) {
	writeJSON(w, status, api.Error{Error: text})
}

func (s *Server) status(w http.ResponseWriter, _ *http.Request, _ url.Values) error {
	writeJSON(w, http.StatusOK, s.opts.Backend.Status())
	return nil
}

func (s *Server) explain(w http.ResponseWriter, _ *http.Request, params url.Values) error {
	if params.Get("name") == "" {
		return errors.New("name is missing, as in ?name=example.com")
	}
	question, err := ParseQuestion(params.Get("name"), params.Get("type"))
	if err != nil {
		return err
	}
	explanation, err := s.opts.Backend.Explain(question, params.Get("client"))
	if err != nil {
		return fmt.Errorf("client: %w", err)
	}
	writeJSON(w, http.StatusOK, explanation)
	return nil
}

func (s *Server) flush(w http.ResponseWriter, _ *http.Request, params url.Values) error {
	if params.Has("name") && params.Get("name") == "" {
		return errors.New("name is empty; leave it out to flush everything")
	}
	name, err := ParseSubtree(cmp.Or(params.Get("name"), "."))
	if err != nil {
		return err
	}
	writeJSON(w, http.StatusOK, s.opts.Backend.Flush(name))
	return nil
}

func (s *Server) pause(w http.ResponseWriter, _ *http.Request, params url.Values) error {
	if params.Get("duration") == "" {
		return errors.New("duration is missing, as in ?duration=5m")
	}
	d, err := ParsePause(params.Get("duration"))
	if err != nil {
		return fmt.Errorf("duration: %w", err)
	}
	if client := params.Get("client"); client != "" {
		return s.pauseClient(w, client, d)
	}
	writeJSON(w, http.StatusOK, s.opts.Backend.Pause(d))
	return nil
}

func (s *Server) resume(w http.ResponseWriter, _ *http.Request, params url.Values) error {
	if client := params.Get("client"); client != "" {
		return s.pauseClient(w, client, 0)
	}
	writeJSON(w, http.StatusOK, s.opts.Backend.Resume())
	return nil
}

func (s *Server) reload(w http.ResponseWriter, _ *http.Request, _ url.Values) error {
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(reloadTimeout))
	result, status := s.opts.Backend.Reload(), http.StatusOK
	if !result.OK {
		status = http.StatusUnprocessableEntity
	}
	writeJSON(w, status, result)
	return nil
}
