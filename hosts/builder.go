package hosts

import (
	"bytes"
	"cmp"
	"fmt"
	"math"
	"net/netip"
	"runtime"
	"unsafe"

	"github.com/dnsrelay/dnsrelay/hosts/internal/reader"
	"github.com/dnsrelay/dnsrelay/wire"
)

const (
	mib = 1 << 20

	// entrySize is about what an entry of a map or a small allocation takes.
	entrySize = 64
)

// limits bound what input can cost.
type limits struct {
	sourceSize int64 // bytes read from one source
	rules      int   // rules of all sources

	// A name of a hundred tiny labels costs many times its text, so the limits
	// above do not bound memory. Real tables reach them before these.
	sourceMemory int64
	memory       int64 // also keeps every offset within 32 bits
}

var defaultLimits = limits{sourceSize: 256 * mib, rules: 20_000_000, sourceMemory: 400 * mib, memory: 2048 * mib}

// A Builder collects rules for a [Trie]. The zero Builder is ready to use. It is
// not safe for concurrent use.
type Builder struct {
	part   *part
	limits limits
	queue  queue
	extras array[extraAddr]

	seen           map[deferredRule]bool // of the current source, without positions
	denyallowRules map[node]int          // $denyallow rules of the current source
	condition      condition             // scratch space of conditionIndex
	scratch        []byte

	heap         int64 // about the bytes of records, patterns, conditions and type indexes
	memoryBefore int64 // memory() when the current source began
	nodesBefore  int   // and the number of indexed nodes then
	garbage      int   // bytes of text that may have left garbage
}

// A queue batches rules, so that the cache misses of finding their nodes overlap.
type queue struct {
	rules  []queuedRule
	walks  []walk
	labels []byte    // holds the walks' labels
	name   wire.Name // of the last walk, which the next rule often shares
}

type queuedRule struct {
	nodeRule
	walk int
}

const queueSize = 32

// beginSource makes name the source of the rules that are added next.
func (b *Builder) beginSource(name string, kind reader.Kind) {
	var base position
	if b.part == nil {
		t := &part{tree: newTree(), conditions: make([]condition, 1)}
		t.nameRoot, t.patternRoot, t.addrRoot = t.tree.newRoot(), t.tree.newRoot(), t.tree.newRoot()
		b.part, b.limits = t, cmp.Or(b.limits, defaultLimits)
		t.patternNodes, t.conditionIndexes = map[string]node{}, map[string]uint32{}
	} else {
		b.endSource()
		base = b.part.newestSource().last
	}
	t := b.part
	t.sources = append(t.sources, source{name: name, kind: kind, base: base, last: base})
	t.hasBlocklist = t.hasBlocklist || kind == reader.Blocklist
	b.seen, b.denyallowRules = map[deferredRule]bool{}, map[node]int{}
	b.memoryBefore, b.nodesBefore, t.tree.expected = b.memory(), t.tree.indexed, 0
}

func (b *Builder) endSource() {
	b.flush()
	b.part.newestSource().nodes = b.part.tree.indexed - b.nodesBefore
}

// estimateNodes extrapolates the final size of the index from the share of the
// current source that has been read, so that the index need grow only once.
func (b *Builder) estimateNodes(share float64) {
	const margin = 1.02
	t := &b.part.tree
	t.expected = b.nodesBefore + int(min(margin*float64(t.indexed-b.nodesBefore)/share, 1<<30))
}

// memory returns the bytes held, with those that Build will add for addresses.
func (b *Builder) memory() int64 {
	t := b.part
	addrs := (int64(t.reverse.len) + 2*int64(b.extras.len)) * int64(unsafe.Sizeof(netip.Addr{}))
	return t.tree.bytes() + t.rules.bytes() + t.reverse.bytes() + t.reverseNames.bytes() + b.extras.bytes() + addrs +
		t.answers.bytes() + t.deferred.bytes() + t.lines.bytes() + b.heap
}

// noteGarbage counts text whose parsing may have allocated. The collector would
// let that garbage grow as large as the trie, so a source that has used half of
// its memory limit forces a collection after each MiB of such text.
func (b *Builder) noteGarbage(size int) {
	if b.garbage += size; b.garbage < mib {
		return
	}
	b.garbage = 0
	if b.memory()-b.memoryBefore > b.limits.sourceMemory/2 {
		runtime.GC()
	}
}

// countLine counts the rules on a line of the current source against the limits,
// and returns the line's position.
func (b *Builder) countLine(line, rules int) (position, error) {
	s := b.part.newestSource()
	at := int64(s.base) + int64(line)
	if at > math.MaxUint32 {
		return 0, fmt.Errorf("over the limit of %d lines in all", uint32(math.MaxUint32))
	}
	b.part.used.rules += rules
	s.rules += rules
	s.last = position(at)
	return s.last, b.checkLimits()
}

func (b *Builder) checkLimits() error {
	used := &b.part.used
	if used.memory = b.memory(); used.memory-b.memoryBefore > b.limits.sourceMemory {
		return fmt.Errorf("over the limit of %d MiB of memory for the rules of one source", b.limits.sourceMemory/mib)
	}
	return b.limits.check(*used)
}

// nameNode returns the node of name at once, where add would wait for a batch.
func (b *Builder) nameNode(name wire.Name) node {
	n := b.part.nameRoot
	var packed [maxPackedSize]byte
	for label := range name.Labels() {
		n = b.part.tree.ensureChild(n, appendPacked(packed[:0], label))
	}
	return n
}

// add queues r for the node of name.
func (b *Builder) add(name wire.Name, r nodeRule) {
	q := &b.queue
	if !bytes.Equal(name, q.name) {
		start := len(q.labels)
		for label := range name.Labels() {
			size := len(q.labels)
			q.labels = appendPacked(append(q.labels, 0), label)
			q.labels[size] = byte(len(q.labels) - size - 1)
		}
		q.walks = append(q.walks, walk{node: b.part.nameRoot, labels: q.labels[start:]})
		q.name = append(q.name[:0], name...)
	}
	q.rules = append(q.rules, queuedRule{r, len(q.walks) - 1})
	if len(q.rules) == queueSize {
		b.flush()
	}
}

// flush puts the queued rules in the trie, in their order.
func (b *Builder) flush() {
	t, q := b.part, &b.queue
	t.tree.ensureAll(q.walks)
	for _, r := range q.rules {
		t.attachOnce(q.walks[r.walk].node, r.nodeRule)
	}
	*q = queue{q.rules[:0], q.walks[:0], q.labels[:0], q.name[:0]}
}

// Build returns a Trie of the rules added so far, and leaves the Builder empty.
func (b *Builder) Build() *Trie {
	t := b.part
	if t == nil {
		return new(Trie)
	}
	b.endSource()
	t.tree.trim()
	b.layOutAddrs()
	t.applyDeferred()
	t.groupPatterns()
	t.clip()
	t.used.memory = b.memory()
	*b = Builder{}
	return newTrie([]*part{t})
}
