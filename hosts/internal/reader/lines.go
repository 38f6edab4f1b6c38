package reader

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	utf16 "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const (
	maxLineSize = 64 << 10
	headSize    = 512
)

// A lineReader yields the lines of a text file however it was saved: in UTF-8,
// UTF-16, UTF-32 or an ASCII-based code page, with LF, CRLF or CR, gzipped or
// not, or in AutoProxy's base64.
// It knows no syntax, not even comments, and allocates nothing per line.
type lineReader struct {
	head    []byte // the start of the text, to tell what kind of file it is
	size    int64  // of the text, or 0 if that is not known
	number  int    // of the current line, from 1
	text    []byte // the current line, cleaned and trimmed; valid until the next
	ascii   bool   // the current line was all ASCII
	tooLong bool   // the current line is over maxLineSize, and text only its start

	scanner  *bufio.Scanner
	afterCR  bool // an LF that comes next ends no line
	dropping bool // the rest of a line that is too long is being dropped
	again    bool // the current line is also the next
	cleaned  []byte
}

// newLineReader reads from r, and fails once r has given over limit bytes,
// packed or unpacked. If r's size is known, progress is told now and then what
// share has been read.
func newLineReader(r io.Reader, kind Kind, limit int64, progress func(share float64)) (*lineReader, error) {
	size := sizeOf(r)
	if size > limit {
		return nil, sizeError(limit)
	}
	raw := &meteredReader{r: r, size: size, limit: limit, progress: progress}
	head, r, err := peek(raw)
	if err != nil {
		return nil, err
	}
	if hasPrefix(head, gzipMagic) {
		raw.size = 0 // progress is that of the text
		if r, size, err = gunzip(r, limit); err != nil {
			return nil, err
		}
		if head, r, err = peek(&meteredReader{r: r, size: size, limit: limit, progress: progress}); err != nil {
			return nil, err
		}
	}
	if wide := wideEncoding(head); wide != nil {
		if head, r, err = peek(wide.NewDecoder().Reader(r)); err != nil {
			return nil, err
		}
	}
	if decoded := decodeAutoProxy(head, r); decoded != nil && kind != Table {
		if head, r, err = peek(decoded); err != nil {
			return nil, err
		}
	}
	l := &lineReader{head: head, scanner: bufio.NewScanner(r)}
	l.scanner.Buffer(make([]byte, 2*maxLineSize), 0)
	l.scanner.Split(l.split)
	l.size = size
	return l, nil
}

// next advances to the next line. It returns false at the end, or on an error.
func (l *lineReader) next() bool {
	if l.again {
		l.again = false
		return true
	}
	if !l.scanner.Scan() {
		return false
	}
	l.number++
	l.text = l.scanner.Bytes()
	if l.ascii = isASCII(l.text); !l.ascii {
		l.cleaned = appendClean(l.cleaned[:0], l.text)
		l.text = l.cleaned
	}
	l.text = trimSpace(l.text)
	return true
}

// unread makes next yield the current line once more.
func (l *lineReader) unread() { l.again = true }

func (l *lineReader) split(data []byte, atEOF bool) (advance int, line []byte, err error) {
	if l.dropping {
		advance = lineEnd(data)
		if advance == len(data) {
			return advance, nil, nil
		}
		l.dropping, l.afterCR = false, data[advance] == '\r'
		advance++
	}
	if l.afterCR && advance < len(data) {
		l.afterCR = false
		if data[advance] == '\n' {
			advance++
		}
	}
	data = data[advance:]
	end := lineEnd(data)
	l.tooLong = end > maxLineSize
	switch {
	case end < len(data):
		l.afterCR = data[end] == '\r'
		return advance + end + 1, data[:end], nil
	case l.tooLong || atEOF && end > 0:
		l.dropping = true
		return advance + end, data, nil
	}
	return advance, nil, nil
}

// lineEnd returns the index of the first CR or LF, or else len(data).
func lineEnd(data []byte) int {
	for i, c := range data {
		if c <= '\r' && (c == '\n' || c == '\r') {
			return i
		}
	}
	return len(data)
}

// peek returns the first bytes of r, and a reader of all of r.
func peek(r io.Reader) (head []byte, whole io.Reader, err error) {
	buffered := bufio.NewReaderSize(r, headSize)
	head, err = buffered.Peek(headSize)
	if errors.Is(err, io.EOF) {
		return head, bytes.NewReader(head), nil
	}
	return bytes.Clone(head), buffered, err
}

// wideEncoding returns the encoding of UTF-16 or UTF-32 text, or else nil.
func wideEncoding(head []byte) encoding.Encoding {
	switch {
	case hasPrefix(head, "\xff\xfe\x00\x00", "\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)
	case hasPrefix(head, "\xff\xfe", "\xfe\xff"):
		return utf16.UTF16(utf16.LittleEndian, utf16.UseBOM)
	}
	// Without a byte-order mark, UTF-16 shows in its ASCII characters: their
	// zero bytes all fall on one side.
	var zeros [2]int
	for i, c := range head {
		if c == 0 {
			zeros[i%2]++
		}
	}
	for side, order := range []utf16.Endianness{utf16.BigEndian, utf16.LittleEndian} {
		if zeros[side] > max(2, len(head)/32) && zeros[side] > 4*zeros[1-side] {
			return utf16.UTF16(order, utf16.IgnoreBOM)
		}
	}
	return nil
}

// appendClean appends line with the characters that only look like ASCII made
// so, and without the invisible ones. Bytes that are not UTF-8 stay as they are.
func appendClean(dst, line []byte) []byte {
	for len(line) > 0 {
		r, size := utf8.DecodeRune(line)
		switch {
		case r < utf8.RuneSelf:
			dst = append(dst, line[0])
		case line[0] == 0xa0 || unicode.Is(unicode.Zs, r): // the first is Latin-1's no-break space
			dst = append(dst, ' ')
		case hasPrefix(line, "\xa1\xa1"): // GBK's full-width space
			dst, size = append(dst, ' '), 2
		case '！' <= r && r <= '～':
			dst = append(dst, byte(r-'！'+'!'))
		case r == '。':
			dst = append(dst, '.')
		case r == '\ufeff', r == '\u200b', r == '\u200e', r == '\u200f', r == '\u2060':
			// Files that were joined have byte-order marks in the middle.
		default:
			dst = append(dst, line[:size]...)
		}
		line = line[size:]
	}
	return dst
}

// sizeOf returns the size of a file or of bytes in memory, or else 0.
func sizeOf(r io.Reader) int64 {
	switch r := r.(type) {
	case fs.File:
		if info, err := r.Stat(); err == nil && info.Mode().IsRegular() {
			return info.Size()
		}
	case interface{ Len() int }:
		return int64(r.Len())
	}
	return 0
}

// A meteredReader reports its progress, and fails once it has read over limit bytes.
type meteredReader struct {
	r                 io.Reader
	read, size, limit int64
	progress          func(share float64)
}

func (m *meteredReader) Read(p []byte) (int, error) {
	if 0 < m.read && m.read <= m.size {
		m.progress(float64(m.read) / float64(m.size))
	}
	n, err := m.r.Read(p)
	if m.read += int64(n); m.read > m.limit {
		return 0, sizeError(m.limit)
	}
	return n, err
}

func sizeError(limit int64) error {
	return fmt.Errorf("over the limit of %d MiB for one source", limit>>20)
}
