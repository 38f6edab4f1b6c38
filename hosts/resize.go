package hosts

// Sizes of the hash table in chunks, up to which it may grow in leaps.
const (
	blindLeap    = 64  // 10 MiB
	forecastLeap = 640 // 100 MiB
)

// grow enlarges the table. Rehashing can take longer than all the rest of a
// load, so it goes straight to the size that is forecast. Without a forecast it
// leaps only while it is small, to keep the peak of memory low.
func (t *tree) grow() {
	chunks := len(t.buckets.chunks)
	leap := min(8*chunks, blindLeap)
	if t.expected > 0 {
		leap = min(t.expected/nodesPerChunk+1, forecastLeap)
	}
	t.rehash(max(leap, chunks+(chunks+1)/2))
}

// rehash resizes the table in place and fills it again from the arena, so there
// are never two tables at once.
func (t *tree) rehash(chunks int) {
	t.buckets.reset(chunks)
	type entry struct {
		edge edge
		node node
	}
	batch := make([]entry, 0, 128)
	for i, chunk := range t.nodes.chunks {
		for off := 0; off < len(chunk); batch = batch[:0] {
			for off < len(chunk) && len(batch) < cap(batch) {
				n := node(i*arenaChunk + off)
				parent, label, size := t.record(n)
				batch = append(batch, entry{t.edge(parent, label), n})
				off += size
			}
			for _, e := range batch {
				t.prefetch(e.edge)
			}
			for _, e := range batch {
				t.index(e.edge, e.node)
			}
		}
	}
}

// trim gives back the room that the table had kept for growth.
func (t *tree) trim() {
	if chunks := t.count/nodesPerChunk + 1; chunks+chunks/16 < len(t.buckets.chunks) {
		t.rehash(chunks)
	}
}
