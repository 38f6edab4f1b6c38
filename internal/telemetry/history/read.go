package history

import (
	"bytes"
	"net/netip"
	"slices"
	"time"

	"github.com/ncruces/go-sqlite3"

	"github.com/dnsrelay/dnsrelay/internal/telemetry/journal"
	"github.com/dnsrelay/dnsrelay/internal/telemetry/monitor"
	"github.com/dnsrelay/dnsrelay/internal/telemetry/search"
	"github.com/dnsrelay/dnsrelay/resolver"
	"github.com/dnsrelay/dnsrelay/wire"
)

// chunks returns those that a fixed clause selects.
func (db *database) chunks(clause string, params ...int64) (all []chunk, err error) {
	err = db.each("SELECT id, last, earliest, latest FROM chunks "+clause, func(row *sqlite3.Stmt) bool {
		all = append(all, chunk{row.ColumnInt64(0), row.ColumnInt64(1), time.Unix(0, row.ColumnInt64(2)), time.Unix(0, row.ColumnInt64(3))})
		return true
	}, params...)
	return all, err
}

// oldest returns the zero time if there are no queries.
func (db *database) oldest() (time.Time, error) {
	first, err := db.chunks("ORDER BY earliest LIMIT 1")
	if len(first) == 0 {
		return time.Time{}, err
	}
	return first[0].earliest, err
}

func (db *database) hits(since time.Time) (monitor.HitsBySource, error) {
	const sql = "SELECT source, sum(hits), sum(unique_hits) FROM hits JOIN chunks ON chunk = id WHERE latest >= ? GROUP BY source"
	hits := monitor.HitsBySource{}
	return hits, db.each(sql, func(row *sqlite3.Stmt) bool {
		hits[row.ColumnText(0)] = monitor.Hits{All: uint64(row.ColumnInt64(1)), Unique: uint64(row.ColumnInt64(2))}
		return true
	}, since.UnixNano())
}

// A candidate is a profile whose queries a search finds, if their names have the right parts.
type candidate struct {
	event resolver.Event
	parts [][]byte
}

func (db *database) candidates(c chunk, f search.Filter) (map[int64]*candidate, error) {
	const sql = "SELECT id, client, device_key, device, client_name, source, type, outcome, rcode, dnssec FROM profiles WHERE id BETWEEN ? AND ?"
	found := map[int64]*candidate{}
	var r journal.Record
	return found, db.each(sql, func(row *sqlite3.Stmt) bool {
		r.Client, _ = netip.ParseAddr(row.ColumnText(1)) // empty for the zero address
		r.DeviceID, r.Device, r.ClientName, r.Source = row.ColumnText(2), row.ColumnText(3), row.ColumnText(4), row.ColumnText(5)
		r.Question = wire.Question{Name: wire.Name{0}, Type: wire.Type(row.ColumnInt(6))} // without a name it would show no type
		r.Outcome, r.Rcode, r.DNSSEC = resolver.Outcome(row.ColumnInt(7)), wire.Rcode(row.ColumnInt(8)), resolver.Security(row.ColumnInt(9))
		if parts, ok := f.NameParts(new(r.Query())); ok {
			one := &candidate{event: r.Event}
			for _, part := range parts {
				one.parts = append(one.parts, []byte(part))
			}
			found[row.ColumnInt64(0)] = one
		}
		return true
	}, c.first, c.last)
}

// An order is that of a scan.
type order string

const (
	oldestFirst order = "ASC"
	newestFirst order = "DESC"
)

// scan calls visit with the queries of c that f finds and whose id is above after, for as long
// as that returns true. No text of a search goes into SQL.
func (db *database) scan(c chunk, f search.Filter, after int64, in order, visit func(id int64, e *resolver.Event) bool) error {
	candidates, err := db.candidates(c, f)
	if err != nil || len(candidates) == 0 {
		return err
	}
	if f.Before != 0 {
		c.last = min(c.last, f.Before-1)
	}
	var e resolver.Event
	return db.each("SELECT profile, name, time, duration, reason, id FROM queries WHERE id BETWEEN ? AND ? ORDER BY id "+string(in), func(row *sqlite3.Stmt) bool {
		one := candidates[row.ColumnInt64(0)]
		if one == nil {
			return true
		}
		name := row.ColumnRawText(1)
		if slices.ContainsFunc(one.parts, func(part []byte) bool { return !bytes.Contains(name, part) }) {
			return true
		}
		e = one.event
		e.Question.Name, _ = wire.ParseName(string(name)) // empty for a query without one
		if e.Time = time.Unix(0, row.ColumnInt64(2)); !f.Covers(e.Time) {
			return true
		}
		e.Duration, e.Reason = time.Duration(row.ColumnInt64(3)), row.ColumnText(4)
		return visit(row.ColumnInt64(5), &e)
	}, max(c.first, after+1), c.last)
}
