package monitor

const (
	// A span is counted in this many whole parts, and the one that is filling.
	parts = 12
	// tick is the shortest part, in seconds. It divides all others.
	tick = 5 * minute / parts
)

// A window counts one key over each span.
type window struct {
	latest int64                         // the start of the tick of the newest count
	total  uint64                        // of the longest span, as of latest
	counts [len(spans)][parts + 1]uint32 // the newest part first
}

// age returns how many parts of a span have begun since the newest count.
func (w *window) age(span int, now int64) int {
	part := spans[span].length / parts
	age := now/part - w.latest/part
	if age < -1 { // more than a late reply explains: the clock was set back
		return parts + 1
	}
	return int(min(max(age, 0), parts+1))
}

func (w *window) add(now int64) {
	if now >= w.latest+tick || now < w.latest-tick {
		w.moveTo(now)
	}
	w.total++
	for span := range w.counts {
		w.counts[span][0]++
	}
}

func (w *window) moveTo(now int64) {
	if w.total > 0 {
		w.total = w.count(longestSpan, now)
		for span := range w.counts {
			counts, age := w.counts[span][:], w.age(span, now)
			copy(counts[age:], counts)
			clear(counts[:age])
		}
	}
	w.latest = now - now%tick
}

func (w *window) count(span int, now int64) (sum uint64) {
	for _, n := range w.counts[span][:parts+1-w.age(span, now)] {
		sum += uint64(n)
	}
	return sum
}

// weight cheaply estimates the count of the longest span.
func (w *window) weight(now int64) uint64 {
	if now-w.latest > week || w.latest-now > week {
		return 0
	}
	return w.total
}
