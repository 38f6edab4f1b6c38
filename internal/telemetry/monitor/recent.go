package monitor

import (
	"context"
	"strings"
	"time"
	"unicode"

	"golang.org/x/net/idna"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/telemetry/journal"
)

const (
	// followPause is the least time between batches, which bounds the CPU that Follow takes.
	followPause = 100 * time.Millisecond
	heartbeat   = 10 * time.Second
)

// Recent returns the last limit queries, the oldest first, that have search in
// their name, client, outcome, type or source, in any case, or as their DNSSEC verdict.
func (m *Monitor) Recent(limit int, search string) []api.Query {
	return last(limit, m.read(new(journal.Cursor), search))
}

// Follow calls each at once with what Recent would return for backlog, then
// with batches of newer queries, and with an empty one after ten seconds of
// none. A caller that falls MaxRecent queries behind skips some. Follow
// returns the error of each or of ctx, or nil after Close.
func (m *Monitor) Follow(ctx context.Context, backlog int, search string, each func([]api.Query) error) error {
	var cursor journal.Cursor
	var due time.Time
	for limit, closed := backlog, false; ; limit = MaxRecent {
		added := m.journal.Added()
		if batch := last(limit, m.read(&cursor, search)); len(batch) > 0 || !time.Now().Before(due) {
			if err := each(batch); err != nil {
				return err
			}
			due = time.Now().Add(heartbeat)
		}
		if closed {
			return nil
		}
		if closed = m.wait(ctx, nil, followPause) || m.wait(ctx, added, time.Until(due)); ctx.Err() != nil {
			return ctx.Err()
		}
	}
}

// wait returns after timeout at the latest, and reports whether to stop following.
func (m *Monitor) wait(ctx context.Context, added <-chan struct{}, timeout time.Duration) (stop bool) {
	select {
	case <-added:
		return false
	case <-time.After(timeout):
		return false
	case <-ctx.Done():
		return true
	case <-m.closed:
		return true
	}
}

func (m *Monitor) read(cursor *journal.Cursor, search string) []api.Query {
	search = asLogged(search)
	queries := []api.Query{}
	m.journal.Read(cursor, MaxRecent, func(r *journal.Record) {
		if q := r.Query(); search == "" || matches(&q, search) {
			queries = append(queries, q)
		}
	})
	return queries
}

// asLogged spells a search as names are: in lower case and Punycode, without the last dot.
func asLogged(search string) string {
	search = strings.ToLower(search)
	if ascii, err := idna.Punycode.ToASCII(search); err == nil {
		search = ascii
	}
	if name, ok := strings.CutSuffix(search, "."); ok && strings.ContainsFunc(name, unicode.IsLetter) {
		return name
	}
	return search // where "10.0.1." is the start of an address
}

func matches(q *api.Query, search string) bool {
	for _, field := range [...]string{q.Name, q.Client, q.Outcome, q.Type, q.Source} {
		if strings.Contains(strings.ToLower(field), search) {
			return true
		}
	}
	return q.DNSSEC == search // not a part, or "secure" would find the insecure ones
}

func last(limit int, queries []api.Query) []api.Query {
	return queries[len(queries)-min(max(limit, 0), len(queries)):]
}
