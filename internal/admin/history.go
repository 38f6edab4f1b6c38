package admin

import (
	"context"
	"net/http"
	"net/url"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
)

func (s *Server) clearHistory(w http.ResponseWriter, _ *http.Request, _ url.Values) error {
	if history, err := s.opts.Monitor.ClearHistory(); err != nil {
		writeError(w, http.StatusConflict, err.Error())
	} else {
		writeJSON(w, http.StatusOK, history)
	}
	return nil
}

// ClearHistory deletes the stored queries.
func (c *Client) ClearHistory(ctx context.Context) (api.History, error) {
	return call[api.History](ctx, c, writeTimeout, http.MethodPost, "history/clear", nil)
}
