package hosts

import (
	"bytes"
	"encoding/binary"
	"slices"
	"strconv"

	"github.com/dnsrelay/dnsrelay/hosts/internal/rule"
	"github.com/dnsrelay/dnsrelay/wire"
)

// A condition narrows a rule by $dnstype, $denyallow, $dnsrewrite and $client. Its lists are sorted
// and without repeats, so that equal conditions have the same key.
type condition struct {
	types     []wire.Type
	notTypes  bool // with no types: any type
	denyallow []wire.Name
	rewrite   rule.Rewrites
	clients   []rule.ClientTerm
}

// onlyTypes reports whether the type asked is all that c depends on.
func (c *condition) onlyTypes() bool { return len(c.denyallow)+len(c.clients) == 0 && c.rewrite == 0 }

func (c *condition) hasType(typ wire.Type) bool {
	_, found := slices.BinarySearch(c.types, typ)
	return found
}

// admits reports whether a rule with this condition and action applies to typ. To
// block [EveryType] it must name none, while an exception for one type is enough.
func (c *condition) admits(typ wire.Type, a rule.Action) bool {
	if typ == EveryType {
		return len(c.types) == 0 || !a.Blocks()
	}
	return c.hasType(typ) != c.notTypes
}

// covers reports whether $denyallow leaves name to the rule.
func (c *condition) covers(name wire.Name) bool {
	for ; len(c.denyallow) > 0 && !name.IsRoot(); name = name.Parent() {
		if c.excludes(name) {
			return false
		}
	}
	return true
}

// excludes reports whether name is in $denyallow. It does not use slices.BinarySearchFunc,
// because passing name to a function value would move it to the heap.
func (c *condition) excludes(name wire.Name) bool {
	for names := c.denyallow; len(names) > 0; {
		middle := len(names) / 2
		switch order := bytes.Compare(name, names[middle]); {
		case order < 0:
			names = names[:middle]
		case order > 0:
			names = names[middle+1:]
		default:
			return true
		}
	}
	return false
}

// conditionIndex returns the index of c, the same for all its equals, or 0 if c
// narrows nothing. It keeps none of c's memory.
func (b *Builder) conditionIndex(c condition) uint32 {
	if len(c.types) == 0 && c.onlyTypes() {
		return 0
	}
	own := &b.condition
	own.types, own.denyallow = append(own.types[:0], c.types...), append(own.denyallow[:0], c.denyallow...)
	slices.Sort(own.types)
	slices.SortFunc(own.denyallow, slices.Compare)
	c.types, c.denyallow = slices.Compact(own.types), slices.CompactFunc(own.denyallow, slices.Equal)
	c.clients = sortedTerms(c.clients)
	c.notTypes = c.notTypes || len(c.types) == 0

	b.scratch = c.appendKey(b.scratch[:0])
	if index, ok := b.part.conditionIndexes[string(b.scratch)]; ok {
		return index
	}
	c.types, c.denyallow = slices.Clone(c.types), slices.Clone(c.denyallow)
	for i, name := range c.denyallow {
		c.denyallow[i] = slices.Clone(name)
	}
	t := b.part
	index := uint32(len(t.conditions))
	t.conditions = append(t.conditions, c)
	b.part.conditionIndexes[string(b.scratch)] = index
	b.heap += int64(2*len(b.scratch) + (4+len(c.denyallow)+len(c.clients))*entrySize)
	return index
}

func (c *condition) appendKey(key []byte) []byte {
	key = binary.AppendUvarint(binary.AppendUvarint(key, uint64(c.rewrite)), uint64(len(c.types)))
	for _, typ := range c.types {
		key = binary.BigEndian.AppendUint16(key, uint16(typ))
	}
	for _, name := range c.denyallow {
		key = append(key, name...)
	}
	for _, term := range c.clients {
		key = strconv.AppendBool(term.Subnet.AppendTo(strconv.AppendQuote(append(key, 0), term.Name)), term.Not)
	}
	return strconv.AppendBool(key, c.notTypes)
}
