package history

import (
	"errors"
	"fmt"
	"time"

	"github.com/ncruces/go-sqlite3"
)

const (
	version       = 1
	applicationID = 0x646e7368 // "dnsh"
	pageSize      = 4096
)

// The queries are cut into chunks of up to an hour, which are searched and dropped whole. What
// a chunk's queries have in common is stored once, as their profile, and a search skips a chunk
// in which no profile matches. So there is no index, and a batch writes only at the ends of the tables.
//
// A chunk and a profile have the id of their first query. Times are Unix nanoseconds.
const schema = `
CREATE TABLE chunks (id INTEGER PRIMARY KEY, last INT, earliest INT, latest INT) STRICT;
CREATE TABLE profiles (id INTEGER PRIMARY KEY, client TEXT, device_key TEXT, device TEXT, client_name TEXT,
	source TEXT, type INT, outcome INT, rcode INT, dnssec INT) STRICT;
CREATE TABLE queries (id INTEGER PRIMARY KEY, profile INT, name TEXT, time INT, duration INT, reason TEXT) STRICT;
CREATE TABLE hits (chunk INT, source TEXT, hits INT, unique_hits INT, PRIMARY KEY (chunk, source)) STRICT, WITHOUT ROWID;`

var (
	errNewer   = errors.New("a newer version of dnsrelay wrote it; run that version, or move the file away")
	errForeign = errors.New("it is not a history")
)

// isDamage tells a file that will never work from a disk that is full or busy.
// Our statements are fixed, so SQLite's general error means that a table is not as it was made.
func isDamage(err error) bool {
	return errors.Is(err, errForeign) || errors.Is(err, sqlite3.CORRUPT) || errors.Is(err, sqlite3.NOTADB) ||
		errors.Is(err, sqlite3.CONSTRAINT) || errors.Is(err, sqlite3.ERROR)
}

// A database is the open file. It is not safe for concurrent use, and of no use after an error.
type database struct {
	path       string
	chunkTime  time.Duration
	chunkBytes int64 // also the size of a batch
	maxBytes   int64 // between batches

	conn                   *sqlite3.Conn
	addQuery, addProfile   *sqlite3.Stmt
	last                   int64 // the id of the newest query
	filling                *filling
	batchBytes, notedUntil int64
}

func newDatabase(opts Options) *database {
	chunkBytes := min(opts.MaxBytes/32, 512<<10)
	return &database{
		path: pathIn(opts.Dir), chunkTime: min(opts.MaxAge/24, time.Hour), chunkBytes: chunkBytes,
		maxBytes: opts.MaxBytes - 6*chunkBytes, // leaves room for a batch, and for the rollback journal
	}
}

func (db *database) open() (err error) {
	if err := makePrivate(db.path); err != nil {
		return err
	}
	if db.conn, err = sqlite3.OpenFlags(db.path, sqlite3.OPEN_READWRITE); err != nil {
		return err
	}
	if err := db.conn.BusyTimeout(2 * time.Second); err != nil {
		return err
	}
	var app, written, tables int64
	if err := db.numbers("SELECT *, (SELECT count(*) FROM sqlite_schema) FROM pragma_application_id, pragma_user_version", &app, &written, &tables); err != nil {
		return err
	}
	switch {
	case written > version:
		return errNewer
	case tables == 0:
		err = db.conn.Exec(fmt.Sprintf(`PRAGMA page_size = %d; PRAGMA auto_vacuum = INCREMENTAL;
			BEGIN; PRAGMA application_id = %d; PRAGMA user_version = %d; %s COMMIT`, pageSize, applicationID, version, schema))
	case app != applicationID:
		return errForeign
	}
	if err != nil {
		return err
	}
	// A rollback journal, unlike a write-ahead log, maps no file and keeps no name past its batch.
	if err := db.conn.Exec("PRAGMA journal_mode = TRUNCATE; PRAGMA secure_delete = ON; PRAGMA temp_store = MEMORY"); err != nil {
		return err
	}
	if db.addQuery, _, err = db.conn.Prepare("INSERT INTO queries VALUES (?, ?, ?, ?, ?, ?)"); err != nil {
		return err
	}
	if db.addProfile, _, err = db.conn.Prepare("INSERT INTO profiles VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)"); err != nil {
		return err
	}
	return db.numbers("SELECT max(id) FROM queries", &db.last)
}

func (db *database) close() error {
	return errors.Join(db.addQuery.Close(), db.addProfile.Close(), db.conn.Close())
}

// each runs a statement, and calls visit with its rows for as long as that returns true.
func (db *database) each(sql string, visit func(row *sqlite3.Stmt) bool, params ...int64) error {
	stmt, _, err := db.conn.Prepare(sql)
	if err != nil {
		return err
	}
	defer stmt.Close()
	if err := bindNumbers(stmt, 1, params...); err != nil {
		return err
	}
	for stmt.Step() {
		if !visit(stmt) {
			break
		}
	}
	return stmt.Err()
}

func (db *database) exec(sql string, params ...int64) error {
	return db.each(sql, func(*sqlite3.Stmt) bool { return true }, params...)
}

// numbers reads the columns of one row.
func (db *database) numbers(sql string, columns ...*int64) error {
	return db.each(sql, func(row *sqlite3.Stmt) bool {
		for i, column := range columns {
			*column = row.ColumnInt64(i)
		}
		return false
	})
}

func bindNumbers(stmt *sqlite3.Stmt, first int, values ...int64) error {
	for i, value := range values {
		if err := stmt.BindInt64(first+i, value); err != nil {
			return err
		}
	}
	return nil
}

func bindTexts(stmt *sqlite3.Stmt, first int, values ...string) error {
	for i, value := range values {
		if err := stmt.BindText(first+i, value); err != nil {
			return err
		}
	}
	return nil
}
