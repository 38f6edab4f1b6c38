package history

import (
	"errors"
	"net/netip"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/telemetry/monitor"
	"github.com/dnsrelay/dnsrelay/resolver"
	"github.com/dnsrelay/dnsrelay/wire"
)

// rowBytes is about what a row takes apart from its texts.
const rowBytes = 32

// A chunk is a run of queries.
type chunk struct {
	first, last      int64
	earliest, latest time.Time
}

// A profile is what queries may have in common.
type profile struct {
	client                                netip.Addr
	deviceKey, device, clientName, source string
	qtype                                 wire.Type
	outcome                               resolver.Outcome
	rcode                                 wire.Rcode
	dnssec                                resolver.Security
}

// filling is the chunk that takes new queries.
type filling struct {
	chunk
	bytes    int64
	profiles map[profile]int64
	hits     monitor.HitsBySource
}

func (db *database) begin() error {
	if !db.conn.GetAutocommit() {
		return nil
	}
	if err := makePrivate(db.path + rollbackSuffix); err != nil {
		return err
	}
	return db.conn.Exec("BEGIN IMMEDIATE")
}

// add puts a query into the open batch.
func (db *database) add(e *resolver.Event, isUnique monitor.Judge) error {
	if err := db.begin(); err != nil {
		return err
	}
	at := e.Time.Round(0) // by the wall clock, which may have been set
	if c := db.filling; c == nil || c.bytes >= db.chunkBytes || at.Sub(c.earliest).Abs() > db.chunkTime {
		if err := db.noteChunk(); err != nil {
			return err
		}
		db.filling = &filling{
			chunk:    chunk{first: db.last + 1, earliest: at, latest: at},
			profiles: map[profile]int64{}, hits: monitor.HitsBySource{},
		}
	}
	db.last++
	c := db.filling
	if c.last = db.last; at.Before(c.earliest) {
		c.earliest = at
	} else if at.After(c.latest) {
		c.latest = at
	}
	c.hits.Add(e, isUnique)
	profileID, err := db.profileID(profile{e.Client, e.DeviceID, e.Device, e.ClientName, e.Source, e.Question.Type, e.Outcome, e.Rcode, e.DNSSEC})
	if err != nil {
		return err
	}
	var name string
	if len(e.Question.Name) > 0 {
		name = e.Question.Name.String()
	}
	db.count(name, e.Reason)
	stmt := db.addQuery
	if err := errors.Join(bindNumbers(stmt, 1, db.last, profileID), bindTexts(stmt, 3, name),
		bindNumbers(stmt, 4, at.UnixNano(), int64(e.Duration)), bindTexts(stmt, 6, e.Reason)); err != nil {
		return err
	}
	return stmt.Exec()
}

// profileID stores p if it is new to the chunk.
func (db *database) profileID(p profile) (int64, error) {
	if id, ok := db.filling.profiles[p]; ok {
		return id, nil
	}
	db.filling.profiles[p] = db.last
	texts := []string{string(p.client.AppendTo(nil)), p.deviceKey, p.device, p.clientName, p.source}
	db.count(texts...)
	stmt := db.addProfile
	if err := errors.Join(bindNumbers(stmt, 1, db.last), bindTexts(stmt, 2, texts...),
		bindNumbers(stmt, 7, int64(p.qtype), int64(p.outcome), int64(p.rcode), int64(p.dnssec))); err != nil {
		return 0, err
	}
	return db.last, stmt.Exec()
}

// count adds a row to the sizes of the chunk and the batch.
func (db *database) count(texts ...string) {
	size := int64(rowBytes)
	for _, text := range texts {
		size += int64(len(text))
	}
	db.filling.bytes += size
	db.batchBytes += size
}

func (db *database) batchIsFull() bool { return db.batchBytes >= db.chunkBytes }

// noteChunk brings the rows about the filling chunk up to date with its queries.
func (db *database) noteChunk() error {
	c := db.filling
	if c == nil || c.last == db.notedUntil {
		return nil
	}
	db.notedUntil = c.last
	stmt, _, err := db.conn.Prepare("REPLACE INTO hits (source, chunk, hits, unique_hits) VALUES (?, ?, ?, ?)")
	if err != nil {
		return err
	}
	defer stmt.Close()
	for source, hits := range c.hits {
		if err := errors.Join(bindTexts(stmt, 1, source), bindNumbers(stmt, 2, c.first, int64(hits.All), int64(hits.Unique))); err != nil {
			return err
		}
		if err := stmt.Exec(); err != nil {
			return err
		}
	}
	return db.exec("REPLACE INTO chunks VALUES (?, ?, ?, ?)", c.first, c.last, c.earliest.UnixNano(), c.latest.UnixNano())
}

// commit writes the open batch, if there is one.
func (db *database) commit() error {
	if err := db.noteChunk(); err != nil || db.conn.GetAutocommit() {
		return err
	}
	db.batchBytes = 0
	return db.conn.Exec("COMMIT")
}

// trim drops the chunks from before cutoff, and then the oldest while the rest is too large.
// It goes in small transactions, since the rollback journal holds a copy of all that one changes.
func (db *database) trim(cutoff time.Time) error {
	for {
		var pages, free int64
		if err := db.numbers("SELECT * FROM pragma_page_count, pragma_freelist_count", &pages, &free); err != nil {
			return err
		}
		doomed, err := db.chunks("WHERE latest < ? LIMIT 1", cutoff.UnixNano())
		if err == nil && len(doomed) == 0 && (pages-free)*pageSize > db.maxBytes {
			doomed, err = db.chunks("ORDER BY id LIMIT 1")
		}
		switch {
		case err != nil:
		case len(doomed) > 0:
			err = db.drop(doomed[0])
		case free > 0 && pages*pageSize > db.maxBytes+2*db.chunkBytes: // the limit has been lowered
			err = db.shrink(pages)
		default:
			return nil
		}
		if err != nil {
			return err
		}
	}
}

func (db *database) drop(c chunk) error {
	if err := db.begin(); err != nil {
		return err
	}
	if db.filling != nil && db.filling.first == c.first {
		db.filling = nil
	}
	for _, rows := range []string{"queries WHERE id", "profiles WHERE id", "hits WHERE chunk", "chunks WHERE id"} {
		if err := db.exec("DELETE FROM "+rows+" BETWEEN ? AND ?", c.first, max(c.first, c.last)); err != nil {
			return err
		}
	}
	if db.conn.Changes() == 0 {
		return errForeign // or trim would never end
	}
	return db.commit()
}

// shrink gives some free pages back to the file system.
func (db *database) shrink(pages int64) error {
	if err := db.begin(); err != nil {
		return err
	}
	if err := db.exec("PRAGMA incremental_vacuum(256)"); err != nil {
		return err
	}
	var left int64
	if err := db.numbers("PRAGMA page_count", &left); err != nil {
		return err
	}
	if left == pages {
		return errForeign // as in drop
	}
	return db.commit()
}
