package cache

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"slices"
	"time"

	"github.com/dnsrelay/dnsrelay/wire"
)

// A saved cache is, with all numbers big-endian:
//
//	fileMagic | version (2 bytes) | wall time (8) | number of entries (8)
//	the entries, oldest first | CRC-32 (IEEE) of all before it (4)
//
// and an entry is:
//
//	Key.Origin (8) | age (8) | TTL (8) | size (2) | DNS reply of that size
//
// The reply has the question with DO and CD, and the answer as it was stored. Times are in
// nanoseconds, the wall time since 1970.
const (
	fileMagic   = "dnsrelay cache\n"
	fileVersion = 1

	fileHeaderSize  = len(fileMagic) + 2 + 8 + 8
	entryHeaderSize = 8 + 8 + 8 + 2

	// longestSpan keeps sums of times from a file from overflowing.
	longestSpan = 70 * 365 * 24 * time.Hour
)

var (
	be = binary.BigEndian

	errNotACache = errors.New("it is not a saved cache")
	errDamaged   = errors.New("it is damaged")
)

// Save writes the answers to w, expired ones included, in a format that later
// releases can load. It leaves out failures and provisional answers, and delays
// no query while it writes.
func (c *Cache) Save(w io.Writer) error { return c.save(w, time.Now()) }

func (c *Cache) save(w io.Writer, wall time.Time) error {
	now := c.clock.now()
	entries := c.entriesToSave(now)
	sum := crc32.NewIEEE()
	out := bufio.NewWriterSize(io.MultiWriter(w, sum), 64<<10) // Flush returns the first error of any Write

	buf := be.AppendUint16([]byte(fileMagic), fileVersion)
	buf = be.AppendUint64(buf, uint64(wall.UnixNano()))
	_, _ = out.Write(be.AppendUint64(buf, uint64(len(entries))))
	var msg []byte
	for _, e := range entries {
		msg = wire.Question{Name: e.name, Type: e.qtype, DO: e.do, CD: e.cd}.AppendReply(msg[:0], e.answer)
		buf = be.AppendUint64(buf[:0], e.origin)
		buf = be.AppendUint64(buf, uint64(max(now-e.stored, 0)))
		buf = be.AppendUint64(buf, uint64(e.expires-e.stored))
		buf = append(be.AppendUint16(buf, uint16(len(msg))), msg...)
		_, _ = out.Write(buf)
	}
	if err := out.Flush(); err != nil {
		return err
	}
	_, err := w.Write(sum.Sum(nil))
	return err
}

func (c *Cache) entriesToSave(now time.Duration) []*entry {
	c.mu.Lock()
	defer c.mu.Unlock()
	entries := make([]*entry, 0, c.entries)
	for e := c.queue.oldest; e != nil; e = e.newer {
		if !e.isTransient() && !e.unusable(now, c.stale) {
			entries = append(entries, e)
		}
	}
	return entries
}

// Load adds the answers that [Cache.Save] wrote, aged by the time since, as far
// as they fit. If the wall clock has been set back, their age is unknown, and
// they count as expired. After an error the cache is empty, so load it before
// it is in use.
func (c *Cache) Load(r io.Reader) error { return c.load(r, time.Now()) }

func (c *Cache) load(r io.Reader, wall time.Time) error {
	err := c.read(r, wall)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = fmt.Errorf("%w: it ends early", errDamaged)
	}
	if err != nil {
		c.Flush(wire.Name{0})
	}
	return err
}

func (c *Cache) read(r io.Reader, wall time.Time) error {
	sum := crc32.NewIEEE()
	buffered := bufio.NewReaderSize(r, 64<<10)
	in := io.TeeReader(buffered, sum)

	header := make([]byte, fileHeaderSize)
	if _, err := io.ReadFull(in, header); err != nil {
		return err
	}
	fields, ok := bytes.CutPrefix(header, []byte(fileMagic))
	if !ok {
		return errNotACache
	}
	if version := be.Uint16(fields); version != fileVersion {
		return fmt.Errorf("its format is version %d, and this release knows only version %d", version, fileVersion)
	}
	dec := decoder{cache: c, now: c.clock.now(), passed: wall.Sub(time.Unix(0, int64(be.Uint64(fields[2:]))))}
	for range be.Uint64(fields[10:]) {
		if err := dec.decode(in); err != nil {
			return err
		}
	}

	rest, err := io.ReadAll(io.LimitReader(buffered, crc32.Size+1))
	if err == nil && !bytes.Equal(rest, sum.Sum(nil)) {
		err = fmt.Errorf("%w: its checksum is wrong", errDamaged)
	}
	return err
}

// A decoder puts saved entries into a cache.
type decoder struct {
	cache       *Cache
	now, passed time.Duration

	buf      []byte
	response wire.Response
	builder  wire.Builder
}

func (dec *decoder) decode(in io.Reader) error {
	header, err := dec.next(in, entryHeaderSize)
	if err != nil {
		return err
	}
	origin, age, ttl := be.Uint64(header), span(header[8:]), span(header[16:])
	msg, err := dec.next(in, int(be.Uint16(header[24:])))
	if err != nil {
		return err
	}
	r := &dec.response
	if r.Parse(msg) != nil || !r.HasQuestion() {
		return errDamaged
	}
	if r.Truncated() {
		return nil // an answer so large that no client with EDNS could get it
	}

	dec.builder.Reset(r.Rcode(), r.Authentic())
	for _, rec := range r.Records() {
		dec.builder.Copy(r, rec)
	}
	for _, e := range r.ExtendedErrors() {
		dec.builder.AddError(e)
	}
	if dec.passed < 0 {
		age = max(age, ttl)
	}
	age += min(max(dec.passed, 0), longestSpan)
	dec.cache.put(newEntry(Key{Question: r.Question(), Origin: origin}, dec.builder.Answer(nil)), age, ttl, dec.now)
	return nil
}

// next returns bytes that are valid until the next call.
func (dec *decoder) next(in io.Reader, size int) ([]byte, error) {
	dec.buf = slices.Grow(dec.buf[:0], size)[:size]
	_, err := io.ReadFull(in, dec.buf)
	return dec.buf, err
}

func span(field []byte) time.Duration {
	return time.Duration(min(be.Uint64(field), uint64(longestSpan)))
}
