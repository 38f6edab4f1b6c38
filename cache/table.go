package cache

import (
	"hash/maphash"
	"math/bits"
	"unsafe"

	"github.com/dnsrelay/dnsrelay/wire"
)

// A table is a fixed number of buckets, over which it spreads names with a random seed.
type table[Bucket any] struct {
	seed    maphash.Seed
	buckets []Bucket
}

// init rounds the number of buckets down to a power of two, and makes at least one.
func (t *table[Bucket]) init(buckets int64) {
	const maxBuckets = 1 << 26
	t.seed = maphash.MakeSeed()
	t.buckets = make([]Bucket, 1<<(bits.Len64(uint64(min(max(buckets, 1), maxBuckets)))-1))
}

func (t *table[Bucket]) size() int64 {
	return int64(len(t.buckets)) * int64(unsafe.Sizeof(t.buckets[0]))
}

func (t *table[Bucket]) hash(name wire.Name) uint32 { return uint32(maphash.Bytes(t.seed, name)) }

func (t *table[Bucket]) bucket(hash uint32) *Bucket {
	return &t.buckets[hash&uint32(len(t.buckets)-1)]
}
