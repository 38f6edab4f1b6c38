package main

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
)

// request returns what r's admin address says. It waits longer than the relay's own client would.
func (r *relay) request(ctx context.Context, method, path string) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, waitTimeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, method, "http://"+r.admin.String()+path, nil)
	if err != nil {
		return nil, err
	}
	body, err := fetch(&http.Transport{DisableKeepAlives: true, DisableCompression: true}, request, mib)
	if err != nil {
		return nil, fmt.Errorf("the %s relay: %s %s: %w", r.name, method, path, err)
	}
	return body, nil
}

func get[T any](ctx context.Context, r *relay, path string) (reply T, err error) {
	body, err := r.request(ctx, http.MethodGet, "/api/v1/"+path)
	if err == nil {
		err = json.Unmarshal(body, &reply)
	}
	return reply, err
}

// search returns the last two of r's queries that match words.
func (r *relay) search(ctx context.Context, words string, since time.Time) ([]api.Query, error) {
	params := url.Values{"search": {words}, "since": {since.Format(time.RFC3339Nano)}, "limit": {"2"}}
	found, err := get[api.Queries](ctx, r, "queries?"+params.Encode())
	return found.Queries, err
}
