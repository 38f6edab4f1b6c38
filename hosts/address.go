package hosts

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/dnsrelay/dnsrelay/hosts/internal/rule"
	"github.com/dnsrelay/dnsrelay/wire"
)

// maxAddrs AAAA records, of 28 bytes each, fit in a DNS message.
const maxAddrs = 2000

// An answer is one address that a line gives one name. A rule merges the addresses
// from all tables, so [Builder.Reuse] needs these to copy those of one table.
type answer struct {
	node     node
	position position
	addr     uint32 // index into Trie.reverse
	scope    rule.Scope
}

func (a answer) rule() nodeRule {
	return nodeRule{position: a.position, scope: a.scope, action: rule.Answer, detail: a.addr, addrCount: 1}
}

// A reverseEntry is the first name that the tables give an address, for PTR queries.
type reverseEntry struct {
	addr   node
	answer uint32 // index into Trie.answers
	name   uint32 // offset in Trie.reverseNames of the name's size, then the name
}

// An extraAddr is a further address for a rule that already answers with one.
type extraAddr struct {
	rule ruleRef
	addr uint32
}

// Reverse returns the first name that a table gives addr, and the line that does
// so. The name is nil if there is none, and must not be modified. For a wildcard
// it is the name without its "*.". The addresses that block have no name.
func (t *Trie) Reverse(addr netip.Addr) (name wire.Name, m Match) {
	if t.isEmpty() || !addr.IsValid() {
		return nil, Match{}
	}
	label := addr.As16()
	n, found := t.tree.child(t.addrRoot, label[:])
	if !found {
		return nil, Match{}
	}
	first := t.reverse.at(t.tree.value(n) - 1)
	a := t.answers.at(first.answer)
	record := t.reverseNames.from(first.name)
	end := 1 + int(record[0])
	return record[1:end:end], Match{t, a.rule(), a.node}
}

// addAnswer gives the address to the current source's rule for the name, and to
// the first source's, which is the one that answers.
func (b *Builder) addAnswer(at position, to rule.Target, addr netip.Addr) {
	t := b.trie
	a := answer{node: b.nameNode(to.Name), position: at, addr: b.addrIndex(addr, to.Name), scope: to.Scope}
	t.answers.push(a)
	t.attachOnce(a.node, a.rule())
	var own, first ruleRef
	for ref, r := range t.rulesAt(a.node) {
		if r.action == rule.Answer && r.scope == a.scope {
			own, first = cmp.Or(own, ref), ref
		}
	}
	for _, ref := range slices.Compact([]ruleRef{own, first}) {
		if t.storedRule(ref).detail != a.addr {
			b.extras.push(extraAddr{ref, a.addr})
		}
	}
}

// addrIndex returns the index of addr. If addr is new, Reverse will
// return name for it, with the answer that is added next.
func (b *Builder) addrIndex(addr netip.Addr, name wire.Name) uint32 {
	t := b.trie
	label := addr.As16()
	n := t.tree.ensureChild(t.addrRoot, label[:])
	if t.tree.value(n) == 0 {
		off := t.reverseNames.reserve(1 + len(name))
		t.reverseNames.write([]byte{byte(len(name))})
		t.reverseNames.write(name)
		t.tree.setValue(n, 1+t.reverse.push(reverseEntry{addr: n, answer: t.answers.len, name: off}))
	}
	return t.tree.value(n) - 1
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

	t.addrs = make([]netip.Addr, t.reverse.len, int(t.reverse.len)+2*len(extras))
	for i := range t.reverse.len {
		_, label, _ := t.tree.record(t.reverse.at(i).addr)
		t.addrs[i] = netip.AddrFrom16([16]byte(label)).Unmap()
	}
	lastUser := make([]ruleRef, t.reverse.len)
	for i, extra := range extras {
		r := t.storedRule(extra.rule)
		if i == 0 || extras[i-1].rule != extra.rule {
			lastUser[r.detail] = extra.rule
			t.addrs = append(t.addrs, t.addrs[r.detail])
			r.detail = uint32(len(t.addrs) - 1)
		}
		if lastUser[extra.addr] != extra.rule && r.addrCount < maxAddrs {
			lastUser[extra.addr] = extra.rule
			t.addrs = append(t.addrs, t.addrs[extra.addr])
			r.addrCount++
		}
	}
}
