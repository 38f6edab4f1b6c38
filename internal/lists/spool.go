package lists

import (
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"fmt"
	"io"
	"slices"
)

const (
	maxTextSize = 256 << 20
	chunkSize   = 256 << 10
)

func tooLarge(limit int64) error {
	return fmt.Errorf("over the limit of %d MiB for one source", limit>>20)
}

type digest [sha256.Size]byte

// A spool buffers a download or a pipe until the tries are built. Neither can be
// read twice, and a rebuild must not wait for a slow server. It is gzipped, to add
// little to the peak of memory, and in chunks, so that growing copies nothing.
type spool struct {
	chunks [][]byte
	size   int64 // of the text
	digest digest
	last   byte
}

func newSpool(text io.Reader, limit int64) (*spool, error) {
	s, hash := new(spool), sha256.New()
	packer, _ := gzip.NewWriterLevel(s, gzip.BestSpeed) // only a bad level is an error
	size, err := io.Copy(io.MultiWriter(packer, hash, lastByte{&s.last}), io.LimitReader(text, limit+1))
	if err != nil {
		return nil, err
	}
	if size > limit {
		return nil, tooLarge(limit)
	}
	s.size, s.digest = size, digest(hash.Sum(nil))
	return s, packer.Close()
}

// Write appends gzipped bytes.
func (s *spool) Write(p []byte) (int, error) {
	for part := range slices.Chunk(p, chunkSize) {
		if n := len(s.chunks); n == 0 || len(s.chunks[n-1])+len(part) > chunkSize {
			s.chunks = append(s.chunks, make([]byte, 0, chunkSize))
		}
		last := &s.chunks[len(s.chunks)-1]
		*last = append(*last, part...)
	}
	return len(p), nil
}

func (s *spool) gzipped() io.Reader {
	readers := make([]io.Reader, len(s.chunks))
	for i, chunk := range s.chunks {
		readers[i] = bytes.NewReader(chunk)
	}
	return io.MultiReader(readers...)
}

func (s *spool) open() (io.ReadCloser, error) { return gzip.NewReader(s.gzipped()) }

func (s *spool) update(res *resource, v version) *update {
	v.digest = s.digest
	return &update{resource: res, open: s.open, size: s.size, version: v}
}

type lastByte struct{ b *byte }

func (l lastByte) Write(p []byte) (int, error) {
	if len(p) > 0 {
		*l.b = p[len(p)-1]
	}
	return len(p), nil
}
