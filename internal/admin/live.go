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

// farewell is how long a stream that is over may take to write its end.
const farewell = 500 * time.Millisecond

func (s *Server) live(w http.ResponseWriter, r *http.Request, params url.Values) error {
	backlog, search, err := parseSelection(params, 0)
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
	if r.Method != http.MethodHead {
		s.stream(r.Context(), w, backlog, search)
	}
	return nil
}

func (s *Server) stream(ctx context.Context, w http.ResponseWriter, backlog int, search string) {
	ctx, cancel := context.WithTimeout(ctx, streamLife)
	conn, encoder := http.NewResponseController(w), json.NewEncoder(w)

	// A client that has stopped reading must not hold up a shutdown.
	hurried := make(chan struct{})
	context.AfterFunc(ctx, func() {
		_ = conn.SetWriteDeadline(time.Now().Add(farewell))
		close(hurried)
	})
	defer func() { cancel(); <-hurried }()

	// The headers leave with the first batch, so whoever has them misses no later query.
	_ = s.opts.Monitor.Follow(ctx, backlog, search, func(batch []api.Query) error {
		_ = conn.SetWriteDeadline(time.Now().Add(writeTimeout))
		if err := ctx.Err(); err != nil { // only now, or this deadline could replace the farewell's
			return err
		}
		if len(batch) == 0 {
			_, _ = io.WriteString(w, "\n") // Flush reports a failure
		}
		for _, query := range batch {
			if err := encoder.Encode(query); err != nil {
				return err
			}
		}
		return conn.Flush()
	})
}
