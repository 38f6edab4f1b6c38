package admin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/netx/duration"
)

// A Monitor remembers past queries. Its errors say what is wrong with the request.
type Monitor interface {
	// Activity is everyone's if client is empty.
	Activity(ctx context.Context, span time.Duration, client string) (api.Activity, error)
	Queries(context.Context, api.Search) (api.Queries, error)
	// Follow calls each at once with the queries that are found, and then with new ones.
	Follow(ctx context.Context, search api.Search, each func([]api.Query) error) error
	ClearHistory() (api.History, error)
}

func (s *Server) activity(w http.ResponseWriter, r *http.Request, params url.Values) error {
	span, _ := duration.Parse(cmp.Or(params.Get("span"), "1h")) // 0 on error
	if !slices.Contains([]time.Duration{5 * time.Minute, time.Hour, 24 * time.Hour, 7 * 24 * time.Hour}, span) {
		return fmt.Errorf("span: %.40q is not 5m, 1h or 24h, or 7d with a history", params.Get("span"))
	}
	activity, err := s.opts.Monitor.Activity(r.Context(), span, params.Get("client"))
	if err == nil {
		writeJSON(w, http.StatusOK, activity)
	}
	return err
}

func (s *Server) queries(w http.ResponseWriter, r *http.Request, params url.Values) error {
	search, err := parseSearchParams(params, 100)
	if err != nil {
		return err
	}
	page, err := s.opts.Monitor.Queries(r.Context(), search)
	if err == nil {
		writeJSON(w, http.StatusOK, page)
	}
	return err
}

// parseSearchParams reads the parameters that select past queries.
func parseSearchParams(params url.Values, defaultLimit int) (s api.Search, err error) {
	s = api.Search{Words: params.Get("search"), Client: params.Get("client"), Outcome: params.Get("outcome")}
	text := cmp.Or(params.Get("limit"), strconv.Itoa(defaultLimit))
	if s.Limit, err = strconv.Atoi(text); err != nil || s.Limit < 0 || s.Limit > MaxQueries {
		return s, fmt.Errorf("limit: %.40q is not a whole number from 0 to %d", text, MaxQueries)
	}
	if len(s.Words) > MaxSearch {
		return s, fmt.Errorf("search is longer than %d bytes", MaxSearch)
	}
	if text := params.Get("before"); text != "" {
		if s.Before, err = strconv.ParseInt(text, 10, 64); err != nil || s.Before <= 0 {
			return s, fmt.Errorf(`before: %.40q is not the "next" of a page`, text)
		}
	}
	s.Since, s.Until, err = ParsePeriod(params.Get("since"), params.Get("until"), time.Now())
	return s, err
}

// ParsePeriod reads the start and the end of a search. One that is empty gives the zero time.
// An error begins with "since" or "until".
func ParsePeriod(since, until string, now time.Time) (from, to time.Time, err error) {
	if from, err = parseMoment(since, now); err != nil {
		return from, to, fmt.Errorf("since: %w", err)
	}
	if to, err = parseMoment(until, now); err != nil {
		return from, to, fmt.Errorf("until: %w", err)
	}
	if !to.IsZero() && to.Before(from) {
		return from, to, errors.New("until: it is earlier than since")
	}
	return from, to, nil
}

// parseMoment takes a time without a zone to be in that of now.
func parseMoment(text string, now time.Time) (time.Time, error) {
	if text = strings.TrimSpace(text); text == "" {
		return time.Time{}, nil
	}
	if ago, err := duration.Parse(text); err == nil && ago >= 0 {
		return now.Add(-ago), nil
	}
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04:05", "2006-01-02T15:04", time.DateOnly} {
		if t, err := time.ParseInLocation(layout, strings.Replace(text, " ", "T", 1), now.Location()); err == nil {
			return t, nil
		}
	}
	return time.Time{}, fmt.Errorf("%.40q is not a time ago such as 90m or 2d, a date such as 2026-03-01, or a time such as 2026-03-01T21:30:00Z", text)
}

// Queries returns the last queries that search finds.
func (c *Client) Queries(ctx context.Context, search api.Search) (api.Queries, error) {
	return call[api.Queries](ctx, c, writeTimeout, http.MethodGet, "queries", searchParams(search))
}

// searchParams leaves out what is not set, which an older relay would refuse.
func searchParams(s api.Search) url.Values {
	params := url.Values{"limit": {strconv.Itoa(s.Limit)}}
	for name, text := range map[string]string{"search": s.Words, "client": s.Client, "outcome": s.Outcome} {
		if text != "" {
			params.Set(name, text)
		}
	}
	for name, t := range map[string]time.Time{"since": s.Since, "until": s.Until} {
		if !t.IsZero() {
			params.Set(name, t.UTC().Format(time.RFC3339Nano))
		}
	}
	if s.Before != 0 {
		params.Set("before", strconv.FormatInt(s.Before, 10))
	}
	return params
}
