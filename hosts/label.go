package hosts

import (
	"github.com/dnsrelay/dnsrelay/hosts/internal/rule"
	"github.com/dnsrelay/dnsrelay/wire"
)

// Labels take most of a trie's memory, and a rule's name has only 38 different
// characters. So the tree packs three characters into two bytes, as digits in
// base 40. Digit 0 is padding, and 39 stands for any byte that no rule can have.
const (
	alphabet      = "\x00" + rule.NameCharacters + "?"
	radix         = uint16(len(alphabet))
	maxPackedSize = rule.MaxLabelSize / 3 * 2
)

var digits = func() (table [256]uint8) {
	for c := range table {
		table[c] = uint8(radix - 1)
	}
	for i, c := range rule.NameCharacters {
		table[c] = uint8(1 + i)
	}
	return table
}()

func appendPacked(dst, label []byte) []byte {
	for ; len(label) >= 3; label = label[3:] {
		v := uint16(digits[label[0]]) + radix*uint16(digits[label[1]]) + radix*radix*uint16(digits[label[2]])
		dst = append(dst, byte(v), byte(v>>8))
	}
	switch len(label) {
	case 1:
		dst = append(dst, digits[label[0]])
	case 2:
		v := uint16(digits[label[0]]) + radix*uint16(digits[label[1]])
		dst = append(dst, byte(v), byte(v>>8))
	}
	return dst
}

func appendUnpacked(dst, packed []byte) []byte {
	for i := 0; i < len(packed); i += 2 {
		v := uint16(packed[i])
		if i+1 < len(packed) {
			v |= uint16(packed[i+1]) << 8
		}
		for ; v > 0; v /= radix {
			dst = append(dst, alphabet[v%radix])
		}
	}
	return dst
}

// appendNodeName appends the name of a node under nameRoot.
func (t *part) appendNodeName(dst wire.Name, n node) wire.Name {
	for n != t.nameRoot {
		parent, packed, _ := t.tree.record(n)
		start := len(dst)
		dst = appendUnpacked(append(dst, 0), packed)
		dst[start], n = byte(len(dst)-start-1), parent
	}
	return append(dst, 0)
}
