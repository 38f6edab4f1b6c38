package reader

import (
	"bytes"
	"compress/flate"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
)

const (
	gzipMagic = "\x1f\x8b"

	// measuredSize is how much gzip data is unpacked in advance to measure it.
	// Unpacking is many times faster than parsing, so a gzip bomb is refused
	// before it has cost any memory or much time.
	measuredSize = 8 << 20
)

// gunzip returns the text in the gzip data of r, and its size if that is known.
func gunzip(r io.Reader, limit int64) (text io.Reader, size int64, err error) {
	start, err := io.ReadAll(io.LimitReader(r, measuredSize))
	if err != nil {
		return nil, 0, err
	}
	size, err = io.Copy(io.Discard, &meteredReader{r: &gzipReader{packed: bytes.NewReader(start)}, limit: limit})
	if len(start) == measuredSize && errors.Is(err, io.ErrUnexpectedEOF) {
		size, err = 0, nil
	}
	return &gzipReader{packed: io.MultiReader(bytes.NewReader(start), r)}, size, err
}

// A gzipReader unpacks, with errors that name the cause.
type gzipReader struct {
	packed io.Reader
	text   *gzip.Reader
}

func (g *gzipReader) Read(p []byte) (n int, err error) {
	if g.text == nil {
		g.text, err = gzip.NewReader(g.packed)
	}
	if err == nil {
		n, err = g.text.Read(p)
	}
	if err == nil {
		return n, nil
	}
	_, corrupt := errors.AsType[flate.CorruptInputError](err)
	switch {
	case errors.Is(err, io.ErrUnexpectedEOF):
		err = fmt.Errorf("the gzip data is cut short: %w", err)
	case corrupt || errors.Is(err, gzip.ErrChecksum) || errors.Is(err, gzip.ErrHeader):
		err = fmt.Errorf("the gzip data is damaged: %w", err)
	}
	return n, err
}
