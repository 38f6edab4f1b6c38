package hosts

import (
	"cmp"
	"fmt"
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
	addr     uint32 // index into part.reverse
	scope    rule.Scope
}

func (a answer) rule() nodeRule {
	return nodeRule{position: a.position, scope: a.scope, action: rule.Answer, detail: a.addr, addrCount: 1}
}

// A reverseEntry is the first name that the tables give an address, for PTR queries.
type reverseEntry struct {
	addr   node
	answer uint32 // index into part.answers
	name   uint32 // offset in part.reverseNames of the name's size, then the name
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
	label := addr.As16()
	for _, v := range t.allViews() {
		if n, found := v.tree.child(v.addrRoot, label[:]); found && addr.IsValid() {
			first := v.reverse.at(v.tree.value(n) - 1)
			if name := v.reverseName(first); !name.IsRoot() {
				a := v.answers.at(first.answer)
				return name, Match{v.part, a.rule(), a.node}
			}
		}
	}
	return nil, Match{}
}

func (t *part) reverseName(e *reverseEntry) wire.Name {
	record := t.reverseNames.from(e.name)
	end := 1 + int(record[0])
	return record[1:end:end]
}

// addAnswer gives the address to the current source's rule for the name, and to
// the first source's, which is the one that answers. A pattern's target has no name.
func (b *Builder) addAnswer(at position, n node, to rule.Target, addr netip.Addr) {
	t := b.part
	a := answer{node: n, position: at, addr: b.addrIndex(addr, to.Name), scope: to.Scope}
	t.answers.push(a)
	t.attachOnce(a.node, a.rule())
	own, first := t.rulesFor(a)
	for _, ref := range slices.Compact([]ruleRef{own, first}) {
		if t.storedRule(ref).detail != a.addr {
			b.extras.push(extraAddr{ref, a.addr})
		}
	}
}

// rulesFor returns the newest and the oldest rule that give addresses to the name of a.
func (t *part) rulesFor(a answer) (newest, oldest ruleRef) {
	for ref, r := range t.rulesAt(a.node) {
		if r.action == rule.Answer && r.scope == a.scope {
			newest, oldest = cmp.Or(newest, ref), ref
		}
	}
	return newest, oldest
}

// warnOfDroppedAddrs says if the current source gives a name addresses past maxAddrs.
func (b *Builder) warnOfDroppedAddrs(report *Report) {
	t := b.part
	if report.Addresses == 0 || b.extras.len < maxAddrs {
		return
	}
	extras := make([]uint32, t.rules.len) // of each rule, repeats too
	for i := range b.extras.len {
		extras[b.extras.at(i).rule&^refStored]++
	}
	kept, full := map[ruleRef]map[uint32]bool{}, map[ruleRef]bool{}
	var first position
	for i := range t.answers.len {
		a := *t.answers.at(i)
		switch _, ref := t.rulesFor(a); {
		case extras[ref&^refStored] < maxAddrs || kept[ref][a.addr]:
		case kept[ref] == nil:
			kept[ref] = map[uint32]bool{a.addr: true}
		case len(kept[ref]) < maxAddrs:
			kept[ref][a.addr] = true
		case t.newestSource().contains(a.position):
			full[ref], first = true, cmp.Or(first, a.position)
		}
	}
	if len(full) == 0 {
		return
	}
	warning := fmt.Sprintf("line %d: a name has over %d addresses, so this one and its later ones are dropped", first-t.newestSource().base, maxAddrs)
	if len(full) > 1 {
		warning += fmt.Sprintf(" (%d such names)", len(full))
	}
	report.Warnings = append(report.Warnings, warning)
}

// addrIndex returns the index of addr. If addr has no name yet, Reverse will
// return name for it, with the answer that is added next.
func (b *Builder) addrIndex(addr netip.Addr, name wire.Name) uint32 {
	t := b.part
	label := addr.As16()
	n := t.tree.ensureChild(t.addrRoot, label[:])
	isNew := t.tree.value(n) == 0
	if isNew {
		t.tree.setValue(n, 1+t.reverse.push(reverseEntry{addr: n}))
	}
	if e := t.reverse.at(t.tree.value(n) - 1); isNew || !name.IsRoot() && t.reverseName(e).IsRoot() {
		e.answer, e.name = t.answers.len, t.reverseNames.reserve(1+len(name))
		t.reverseNames.write([]byte{byte(len(name))})
		t.reverseNames.write(name)
	}
	return t.tree.value(n) - 1
}

// layOutAddrs fills part.addrs so that each rule's addresses lie side by side.
// Rules with one address share it.
func (b *Builder) layOutAddrs() {
	t := b.part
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
