package cache

// A sieve picks the entries to evict, by the SIEVE algorithm: a hand moves from
// old entries to new ones, and takes the first that has had no hit since the
// hand last passed. A hit only sets a bit, and so needs no lock, and a flood of
// names that are asked once evicts other such names, not the popular ones.
type sieve struct {
	newest, oldest, hand *entry
}

func (s *sieve) push(e *entry) {
	e.older = s.newest
	if s.newest != nil {
		s.newest.newer = e
	} else {
		s.oldest = e
	}
	s.newest = e
}

func (s *sieve) remove(e *entry) {
	if s.hand == e {
		s.hand = e.newer
	}
	if e.newer != nil {
		e.newer.older = e.older
	} else {
		s.newest = e.older
	}
	if e.older != nil {
		e.older.newer = e.newer
	} else {
		s.oldest = e.newer
	}
	e.newer, e.older = nil, nil
}

// victim returns the next entry to evict, which is never keep. There must be another.
func (s *sieve) victim(keep *entry, unusable func(*entry) bool) *entry {
	for laps := 0; ; s.hand = s.hand.newer {
		if s.hand == nil {
			s.hand = s.oldest
			laps++
		}
		// Hits could set the bits again as fast as the hand clears them, so the laps are limited.
		const enoughLaps = 3
		if e := s.hand; e != keep && (e.marks.And(asked)&visited == 0 || unusable(e) || laps >= enoughLaps) {
			return e
		}
	}
}
