package hosts

import (
	"slices"
	"unsafe"
)

// Storage grows by chunks that hold no pointers. Growing copies nothing and
// leaves no garbage, and the collector has nothing to scan.
const (
	arrayChunk = 1 << 12 // elements
	arenaChunk = 1 << 16 // bytes
)

// An array is a growing list whose elements never move.
type array[T any] struct {
	chunks [][]T // not pointers to arrays, whose nil checks cost a cache miss
	len    uint32
}

func (a *array[T]) at(i uint32) *T { return &a.chunks[i/arrayChunk][i%arrayChunk] }

// push appends v and returns its index.
func (a *array[T]) push(v T) uint32 {
	if a.len%arrayChunk == 0 {
		a.chunks = append(a.chunks, make([]T, arrayChunk))
	}
	*a.at(a.len) = v
	a.len++
	return a.len - 1
}

// reset makes a consist of so many chunks of zeros, reusing those that it has.
func (a *array[T]) reset(chunks int) {
	next := make([][]T, chunks)
	reused := copy(next, a.chunks)
	for i := range next {
		if i < reused {
			clear(next[i])
		} else {
			next[i] = make([]T, arrayChunk)
		}
	}
	a.chunks, a.len = next, uint32(chunks*arrayChunk)
}

// clip gives back the unused end of the last chunk. Nothing may be pushed afterwards.
func (a *array[T]) clip() {
	if used := a.len % arrayChunk; used > 0 {
		last := &a.chunks[len(a.chunks)-1]
		*last = slices.Clone((*last)[:used])
	}
}

func (a *array[T]) bytes() int64 {
	var element T
	return int64(a.len) * int64(unsafe.Sizeof(element))
}

// An arena holds short records of bytes, each in one piece, known by their offsets.
type arena struct {
	chunks [][]byte
}

// reserve returns the offset of the next record, which may have up to size bytes.
func (a *arena) reserve(size int) uint32 {
	if len(a.chunks) == 0 || len(a.chunks[len(a.chunks)-1])+size > arenaChunk {
		a.chunks = append(a.chunks, make([]byte, 0, arenaChunk))
	}
	last := len(a.chunks) - 1
	return uint32(last*arenaChunk + len(a.chunks[last]))
}

// write adds to the record that was last reserved.
func (a *arena) write(p []byte) {
	last := &a.chunks[len(a.chunks)-1]
	*last = append(*last, p...)
}

// from returns the record at off and whatever follows it in its chunk.
func (a *arena) from(off uint32) []byte { return a.chunks[off/arenaChunk][off%arenaChunk:] }

// clip gives back the unused end of the last chunk. Nothing may be reserved afterwards.
func (a *arena) clip() {
	if last := len(a.chunks) - 1; last >= 0 {
		a.chunks[last] = slices.Clone(a.chunks[last])
	}
}

func (a *arena) bytes() int64 {
	last := len(a.chunks) - 1
	if last < 0 {
		return 0
	}
	return int64(last)*arenaChunk + int64(cap(a.chunks[last]))
}
