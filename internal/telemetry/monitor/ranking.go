package monitor

import (
	"cmp"
	"hash/maphash"
	"net/netip"
	"slices"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/telemetry/journal"
)

const (
	topSize = 10
	ways    = 8 // entries in a set
)

// A ranking finds the most frequent keys in fixed memory, like a set-associative
// cache. A key's hash picks a set.
//
// A new key replaces the least recently seen one in the less frequent half
// of its set, so a flood of distinct keys cannot push the frequent ones out,
// and keys that were once frequent cannot keep a new one out. A count is never too
// high, and is exact unless its key has been pushed out before.
type ranking struct {
	seed  maphash.Seed
	sets  []set
	clock uint64 // counts the calls of add
}

// A set keeps its hashes apart from the large entries, so that a search reads little memory.
type set struct {
	hashes  [ways]uint64
	seen    [ways]uint64 // by the ranking's clock
	entries [ways]entry
}

type entry struct {
	window
	asker // the latest
	size  uint8
	key   [journal.MaxName]byte
}

type asker struct {
	addr              netip.Addr
	deviceKey, device string
}

// newRanking takes a power of two.
func newRanking(size int) *ranking {
	return &ranking{seed: maphash.MakeSeed(), sets: make([]set, size/ways)}
}

func (r *ranking) add(key []byte, now int64) *entry {
	hash := maphash.Bytes(r.seed, key)
	s := &r.sets[hash&uint64(len(r.sets)-1)]
	way := slices.Index(s.hashes[:], hash)
	if way < 0 {
		way = s.victim(now)
		e := &s.entries[way]
		s.hashes[way], e.window, e.size = hash, window{}, uint8(copy(e.key[:], key))
	}
	r.clock++
	s.seen[way] = r.clock
	s.entries[way].add(now)
	return &s.entries[way]
}

func (s *set) victim(now int64) int {
	var weights [ways]uint64
	for way := range weights {
		if weights[way] = s.entries[way].weight(now); weights[way] == 0 {
			return way
		}
	}
	sorted := weights
	slices.Sort(sorted[:])
	victim := -1
	for way, weight := range weights {
		if weight <= sorted[ways/2-1] && (victim < 0 || s.seen[way] < s.seen[victim]) {
			victim = way
		}
	}
	return victim
}

// top returns the most frequent keys of a span, as describe has them.
func (r *ranking) top(span int, now int64, describe func(*entry) api.Count) []api.Count {
	top := make([]api.Count, 0, topSize+1)
	for i := range r.sets {
		for way := range ways {
			e := &r.sets[i].entries[way]
			n := e.count(span, now)
			if n == 0 || len(top) == topSize && n < top[topSize-1].Count {
				continue
			}
			c := describe(e)
			c.Count = n
			place, _ := slices.BinarySearchFunc(top, c, byRank)
			top = slices.Insert(top, place, c)
			top = top[:min(len(top), topSize)]
		}
	}
	return top
}

func byRank(a, b api.Count) int {
	return cmp.Or(cmp.Compare(b.Count, a.Count), cmp.Compare(a.Name, b.Name))
}
