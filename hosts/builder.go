package hosts

import (
	"cmp"
	"fmt"
	"math"
	"net/netip"
	"runtime"
	"slices"
	"unsafe"

	"github.com/dnsrelay/dnsrelay/wire"
)

const (
	mib = 1 << 20

	// maxAddrs AAAA records, of 28 bytes each, fit in a DNS message.
	maxAddrs = 2000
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
	trie   *Trie
	limits limits
	queue  queue
	extras array[extraAddr]

	rules        int
	last         position // of the newest rule
	memoryBefore int64    // memory() when the current source began
	nodesBefore  int      // and the number of nodes then
	litter       int      // bytes of text that may have left garbage
}

// A queue holds rules until there are enough to find their nodes together.
type queue struct {
	rules  []rule
	walks  []walk // one for each rule
	labels []byte // holds the walks' labels
}

const queueSize = 32

// An extraAddr is a further address for a rule that already answers with one.
type extraAddr struct {
	rule ruleRef
	addr uint32
}

// NewBuilder returns an empty Builder.
func NewBuilder() *Builder { return new(Builder) }

// beginSource makes name the source of the rules that are added next.
func (b *Builder) beginSource(name string, kind sourceKind) {
	if b.trie == nil {
		t := &Trie{tree: newTree()}
		t.nameRoot, t.addrRoot = t.tree.newRoot(), t.tree.newRoot()
		b.trie, b.limits = t, cmp.Or(b.limits, defaultLimits)
	}
	b.trie.sources = append(b.trie.sources, source{name: name, base: b.last})
	b.flush()
	b.memoryBefore, b.nodesBefore, b.trie.tree.expected = b.memory(), b.trie.tree.count, 0
}

// forecast is told what share of the current source has been read, and expects
// the rest to be alike.
func (b *Builder) forecast(share float64) {
	const margin = 1.02
	t := &b.trie.tree
	t.expected = b.nodesBefore + int(min(margin*float64(t.count-b.nodesBefore)/share, 1<<30))
}

// memory returns the bytes held, with those that Build will add for addresses.
func (b *Builder) memory() int64 {
	t := b.trie
	addrs := (int64(t.owners.len) + 2*int64(b.extras.len)) * int64(unsafe.Sizeof(netip.Addr{}))
	return t.tree.bytes() + t.rules.bytes() + t.owners.bytes() + t.ownerNames.bytes() + b.extras.bytes() + addrs
}

// noteLitter is told of text that may have left garbage: a bad address or an
// international name. The collector would let that grow as large as the trie,
// so a source that is near its limit of memory collects its own.
func (b *Builder) noteLitter(size int) {
	if b.litter += size; b.litter < mib {
		return
	}
	b.litter = 0
	if b.memory()-b.memoryBefore > b.limits.sourceMemory/2 {
		runtime.GC()
	}
}

// admit counts a rule on a line of the current source against the limits.
func (b *Builder) admit(line int) (position, error) {
	at := int64(b.trie.sources[len(b.trie.sources)-1].base) + int64(line)
	switch memory := b.memory(); {
	case b.rules >= b.limits.rules:
		return 0, fmt.Errorf("over the limit of %d rules in all", b.limits.rules)
	case memory-b.memoryBefore > b.limits.sourceMemory:
		return 0, fmt.Errorf("over the limit of %d MiB of memory for the rules of one source", b.limits.sourceMemory/mib)
	case memory > b.limits.memory:
		return 0, fmt.Errorf("over the limit of %d MiB of memory for all rules", b.limits.memory/mib)
	case at > math.MaxUint32:
		return 0, fmt.Errorf("over the limit of %d lines in all", uint32(math.MaxUint32))
	}
	b.rules++
	b.last = position(at)
	return b.last, nil
}

// add queues r for the node of name.
func (b *Builder) add(name wire.Name, r rule) {
	q := &b.queue
	start := len(q.labels)
	for label := range name.Labels() {
		q.labels = append(append(q.labels, byte(len(label))), label...)
	}
	q.walks = append(q.walks, walk{node: b.trie.nameRoot, labels: q.labels[start:]})
	q.rules = append(q.rules, r)
	if len(q.rules) == queueSize {
		b.flush()
	}
}

// flush puts the queued rules in the trie, in their order.
func (b *Builder) flush() {
	t, q := b.trie, &b.queue
	t.tree.finish(q.walks)
	for i, r := range q.rules {
		ref, added := t.attach(q.walks[i].node, r)
		if !added && r.action == actionAnswer && t.storedRule(ref).firstAddr != r.firstAddr {
			b.extras.push(extraAddr{ref, r.firstAddr})
		}
	}
	*q = queue{q.rules[:0], q.walks[:0], q.labels[:0]}
}

func (b *Builder) addBlock(line int, name wire.Name, s scope) error {
	at, err := b.admit(line)
	if err != nil {
		return err
	}
	b.add(name, rule{position: at, scope: s, action: actionBlock})
	return nil
}

func (b *Builder) addAddress(line int, name wire.Name, s scope, addr netip.Addr) error {
	at, err := b.admit(line)
	if err != nil {
		return err
	}
	b.add(name, answer(at, s, b.addrIndex(addr, name, at)))
	return nil
}

// addrIndex returns the index of addr. If addr is new, name becomes its owner.
func (b *Builder) addrIndex(addr netip.Addr, name wire.Name, at position) uint32 {
	t := b.trie
	label := addr.As16()
	n := t.tree.ensureChild(t.addrRoot, label[:])
	if t.tree.value(n) == 0 {
		off := t.ownerNames.reserve(1 + len(name))
		t.ownerNames.write([]byte{byte(len(name))})
		t.ownerNames.write(name)
		t.tree.setValue(n, 1+t.owners.push(owner{addr: n, position: at, name: off}))
	}
	return t.tree.value(n) - 1
}

// Build returns a Trie of the rules added so far, and leaves the Builder empty.
func (b *Builder) Build() *Trie {
	t := b.trie
	if t == nil {
		return new(Trie)
	}
	b.flush()
	t.tree.trim()
	b.layOutAddrs()
	*b = Builder{}
	return t
}

// layOutAddrs fills Trie.addrs so that each rule's addresses lie side by side.
// Rules with one address share it.
func (b *Builder) layOutAddrs() {
	t := b.trie
	extras := make([]extraAddr, b.extras.len)
	for i := range b.extras.len {
		extras[i] = *b.extras.at(i)
	}
	slices.SortStableFunc(extras, func(x, y extraAddr) int { return cmp.Compare(x.rule, y.rule) })

	t.addrs = make([]netip.Addr, t.owners.len, int(t.owners.len)+2*len(extras))
	for i := range t.owners.len {
		_, label, _ := t.tree.record(t.owners.at(i).addr)
		t.addrs[i] = netip.AddrFrom16([16]byte(label)).Unmap()
	}
	lastUser := make([]ruleRef, t.owners.len)
	for i, extra := range extras {
		r := t.storedRule(extra.rule)
		if i == 0 || extras[i-1].rule != extra.rule {
			lastUser[r.firstAddr] = extra.rule
			t.addrs = append(t.addrs, t.addrs[r.firstAddr])
			r.firstAddr = uint32(len(t.addrs) - 1)
		}
		if lastUser[extra.addr] != extra.rule && r.addrCount < maxAddrs {
			lastUser[extra.addr] = extra.rule
			t.addrs = append(t.addrs, t.addrs[extra.addr])
			r.addrCount++
		}
	}
}
