package admin

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
)

// The kinds of list that can be added.
const (
	kindBlocklist = "blocklist"
	kindAllowlist = "allowlist"
)

var errNoList = errors.New("list is missing, as in ?list=hagezi-pro")

// A ListBackend is the part of a [Backend] that has the lists.
type ListBackend interface {
	Lists() api.Lists
	Catalogue() api.Catalogue
	// AddList takes a name of the catalogue or a public https URL, and waits for the download.
	AddList(list string, allow bool) (api.Change, error)
	RemoveList(list string) (api.Change, error)
}

func (s *Server) lists(w http.ResponseWriter, _ *http.Request, _ url.Values) error {
	writeJSON(w, http.StatusOK, s.opts.Backend.Lists())
	return nil
}

func (s *Server) catalogue(w http.ResponseWriter, _ *http.Request, _ url.Values) error {
	writeJSON(w, http.StatusOK, s.opts.Backend.Catalogue())
	return nil
}

func (s *Server) addList(w http.ResponseWriter, _ *http.Request, params url.Values) error {
	kind := params.Get("kind")
	if kind != "" && kind != kindBlocklist && kind != kindAllowlist {
		return fmt.Errorf("kind: %.40q is neither blocklist nor allowlist", kind)
	}
	return changeList(w, params, func(list string) (api.Change, error) { return s.opts.Backend.AddList(list, kind == kindAllowlist) })
}

func (s *Server) removeList(w http.ResponseWriter, _ *http.Request, params url.Values) error {
	return changeList(w, params, s.opts.Backend.RemoveList)
}

func changeList(w http.ResponseWriter, params url.Values, change func(list string) (api.Change, error)) error {
	if params.Get("list") == "" {
		return errNoList
	}
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(reloadTimeout)) // it takes turns with reloads
	result, err := change(params.Get("list"))
	if err == nil {
		writeJSON(w, http.StatusOK, result)
	}
	return err
}

// Lists returns the relay's tables and lists.
func (c *Client) Lists(ctx context.Context) (api.Lists, error) {
	return call[api.Lists](ctx, c, callTimeout, http.MethodGet, "lists", nil)
}

// AddList has the relay download a list and put it in force.
func (c *Client) AddList(ctx context.Context, list string, allow bool) (api.Change, error) {
	kind := kindBlocklist
	if allow {
		kind = kindAllowlist
	}
	return call[api.Change](ctx, c, reloadTimeout, http.MethodPost, "lists/add", url.Values{"list": {list}, "kind": {kind}})
}

// RemoveList removes a list that was added.
func (c *Client) RemoveList(ctx context.Context, list string) (api.Change, error) {
	return call[api.Change](ctx, c, reloadTimeout, http.MethodPost, "lists/remove", url.Values{"list": {list}})
}
