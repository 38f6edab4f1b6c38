package admin

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
)

// closeGrace is how long the last write of a live log may take once it has to end.
const closeGrace = 500 * time.Millisecond

// live serves the live log: a response that goes on with a line of JSON per query.
func (s *Server) live(w http.ResponseWriter, r *http.Request, params url.Values) error {
	search, err := parseSearchParams(params, 0)
	if err != nil {
		return err
	}
	select {
	case s.streams <- struct{}{}:
		defer func() { <-s.streams }()
	default:
		w.Header().Set("Retry-After", "10")
		writeError(w, http.StatusTooManyRequests, fmt.Sprintf("%d live logs are open, which is the limit", maxStreams))
		return nil
	}
	w.Header().Set("Content-Type", "application/x-ndjson")
	if r.Method == http.MethodHead {
		return nil
	}
	return s.stream(r.Context(), w, search)
}

// stream returns an error only if it has sent nothing.
func (s *Server) stream(ctx context.Context, w http.ResponseWriter, search api.Search) error {
	ctx, cancel := context.WithTimeout(ctx, maxStreamDuration)
	conn, encoder := http.NewResponseController(w), json.NewEncoder(w)

	// A client that has stopped reading must not hold up a shutdown.
	deadlineSet := make(chan struct{})
	context.AfterFunc(ctx, func() {
		_ = conn.SetWriteDeadline(time.Now().Add(closeGrace))
		close(deadlineSet)
	})
	defer func() { cancel(); <-deadlineSet }()

	// The headers are sent with the first batch, so a client that has received them is
	// sure to get every later query.
	began := false
	err := s.opts.Monitor.Follow(ctx, search, func(batch []api.Query) error {
		began = true
		_ = conn.SetWriteDeadline(time.Now().Add(writeTimeout))
		if err := ctx.Err(); err != nil { // checked last, or the deadline above could replace closeGrace
			return err
		}
		if len(batch) == 0 {
			_, _ = io.WriteString(w, "\n") // a keep-alive; Flush reports a failure
		}
		for _, query := range batch {
			if err := encoder.Encode(query); err != nil {
				return err
			}
		}
		return conn.Flush()
	})
	if !began {
		return err
	}
	return nil
}
