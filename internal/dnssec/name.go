package dnssec

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/dnsrelay/dnsrelay/wire"
)

const maxNameSize = 255

func sameName(a, b wire.Name) bool { return bytes.Equal(a, b) }

// isBelow reports whether name is a proper subdomain of zone.
func isBelow(name, zone wire.Name) bool { return len(name) > len(zone) && name.Within(zone) }

func countLabels(name wire.Name) (n int) {
	for ; !name.IsRoot(); name = name.Parent() {
		n++
	}
	return n
}

// lastLabels returns the ancestor of name that has n labels.
func lastLabels(name wire.Name, n int) wire.Name {
	for extra := countLabels(name) - n; extra > 0; extra-- {
		name = name.Parent()
	}
	return name
}

// childToward returns the child of ancestor that is on the way down to name.
func childToward(ancestor, name wire.Name) wire.Name {
	return lastLabels(name, countLabels(ancestor)+1)
}

func commonAncestor(a, b wire.Name) wire.Name {
	for !b.Within(a) {
		a = a.Parent()
	}
	return a
}

func wildcardAt(name wire.Name) wire.Name { return slices.Concat(wire.Name("\x01*"), name) }

// compareNames gives the canonical order (RFC 4034, section 6.1).
func compareNames(a, b wire.Name) int {
	common := commonAncestor(a, b)
	if len(common) == len(a) || len(common) == len(b) {
		return cmp.Compare(len(a), len(b))
	}
	return bytes.Compare(childToward(common, a).Label(), childToward(common, b).Label())
}

// appendName appends the name at off in msg without its compression, and in its own letter
// case. It also returns where the name ends there, or -1 if it is malformed.
func appendName(dst, msg []byte, off int) (_ []byte, end int) {
	const maxLabelSize, pointerBits = 63, 0xc0
	start, limit := len(dst), off // each pointer must lead further back, which rules out loops
	for jumps := 0; off < len(msg) && len(dst)-start < maxNameSize && jumps < maxNameSize/2; {
		switch size := int(msg[off]); {
		case size == 0:
			return append(dst, 0), cmp.Or(end, off+1)
		case size <= maxLabelSize && off+1+size <= len(msg):
			dst, off = append(dst, msg[off:off+1+size]...), off+1+size
		case size >= pointerBits && off+1 < len(msg):
			end = cmp.Or(end, off+2)
			if off = (size&^pointerBits)<<8 | int(msg[off+1]); off >= limit || off < wire.HeaderSize {
				return dst, -1
			}
			limit, jumps = off, jumps+1
		default:
			return dst, -1
		}
	}
	return dst, -1
}

// cutName splits a name that is not compressed off data, and returns it in lower case.
func cutName(data []byte) (name wire.Name, rest []byte, ok bool) {
	name, end := appendName(nil, data, 0) // no pointer can lead further back than 0
	if end < 0 {
		return nil, nil, false
	}
	return toLower(name), data[end:], true
}

// toLower changes name in place. The sizes of labels are below the letters.
func toLower(name []byte) wire.Name {
	for i, c := range name {
		if 'A' <= c && c <= 'Z' {
			name[i] = c + 'a' - 'A'
		}
	}
	return name
}
