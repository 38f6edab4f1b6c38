package admin

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
)

// DefaultOpening is how long the portal stays open if no duration is given.
const DefaultOpening = 5 * time.Minute

func (s *Server) openPortal(w http.ResponseWriter, _ *http.Request, params url.Values) (err error) {
	d := DefaultOpening
	if params.Has("duration") {
		if d, err = ParseOpening(params.Get("duration")); err != nil {
			return fmt.Errorf("duration: %w", err)
		}
	}
	network, err := s.opts.Backend.OpenPortal(d)
	writeNetwork(w, network, err)
	return nil
}

func (s *Server) closePortal(w http.ResponseWriter, _ *http.Request, _ url.Values) error {
	network, err := s.opts.Backend.ClosePortal()
	writeNetwork(w, network, err)
	return nil
}

// writeNetwork gives a refusal as a conflict: the request is sound, but does not fit the relay's state.
func writeNetwork(w http.ResponseWriter, network api.Network, refusal error) {
	if refusal != nil {
		writeError(w, http.StatusConflict, refusal.Error())
		return
	}
	writeJSON(w, http.StatusOK, network)
}

// OpenPortal has every name sent to the network's servers, for d at most.
func (c *Client) OpenPortal(ctx context.Context, d time.Duration) (api.Network, error) {
	return call[api.Network](ctx, c, callTimeout, http.MethodPost, "portal/open", url.Values{"duration": {d.String()}})
}

// ClosePortal ends what [Client.OpenPortal] began.
func (c *Client) ClosePortal(ctx context.Context) (api.Network, error) {
	return call[api.Network](ctx, c, callTimeout, http.MethodPost, "portal/close", nil)
}
