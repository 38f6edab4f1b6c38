package wire

import (
	"bytes"
	"errors"
	"fmt"
	"iter"
	"strconv"
)

const (
	maxNameSize  = 255
	maxLabelSize = 63
	maxLabels    = maxNameSize / 2

	pointerBits = 0xc0
	pointerSize = 2
)

// A Name is a domain name in wire format, uncompressed and in lower case:
// each label after its length, then a zero byte. Its methods rely on that.
type Name []byte

// ParseName converts text, with or without its last dot, to a Name. It takes
// the escapes \. and \DDD, and does not convert international names.
func ParseName(text string) (Name, error) {
	switch text {
	case "":
		return nil, errors.New("the name is empty")
	case ".":
		return Name{0}, nil
	}
	name := make(Name, 0, len(text)+2)
	for text != "" {
		label, rest, err := cutLabel(text)
		if err != nil {
			return nil, err
		}
		name = appendLower(append(name, byte(len(label))), label)
		text = rest
	}
	if len(name) >= maxNameSize {
		return nil, fmt.Errorf("the name is longer than %d characters", maxNameSize-2)
	}
	return append(name, 0), nil
}

func cutLabel(text string) (label []byte, rest string, err error) {
	for text != "" {
		c := text[0]
		text = text[1:]
		if c == '.' {
			break
		}
		if c == '\\' {
			if c, text, err = cutEscape(text); err != nil {
				return nil, "", err
			}
		}
		label = append(label, c)
	}
	switch {
	case len(label) == 0:
		return nil, "", errors.New("the name has an empty label")
	case len(label) > maxLabelSize:
		return nil, "", fmt.Errorf("a label is longer than %d characters", maxLabelSize)
	}
	return label, text, nil
}

func cutEscape(text string) (c byte, rest string, err error) {
	if text != "" && (text[0] < '0' || text[0] > '9') {
		return text[0], text[1:], nil
	}
	if len(text) >= 3 {
		if n, err := strconv.ParseUint(text[:3], 10, 8); err == nil {
			return byte(n), text[3:], nil
		}
	}
	return 0, "", errors.New("the name has a broken backslash escape")
}

// String returns the name without its last dot, or "." for the root. The
// result is printable ASCII without spaces: other bytes are written as \DDD.
func (n Name) String() string {
	if n.IsRoot() {
		return "."
	}
	text := make([]byte, 0, maxNameSize)
	for ; !n.IsRoot(); n = n.Parent() {
		for _, c := range n.Label() {
			switch {
			case c == '.' || c == '\\':
				text = append(text, '\\', c)
			case c <= ' ' || c > '~':
				text = append(text, '\\', '0'+c/100, '0'+c/10%10, '0'+c%10)
			default:
				text = append(text, c)
			}
		}
		text = append(text, '.')
	}
	return string(text[:len(text)-1])
}

// IsRoot reports whether n has no labels.
func (n Name) IsRoot() bool { return len(n) <= 1 }

// Label returns the leftmost label, without its length.
func (n Name) Label() []byte {
	if n.IsRoot() {
		return nil
	}
	return n[1 : 1+n[0]]
}

// Parent returns n without its leftmost label. The root is its own parent.
func (n Name) Parent() Name {
	if n.IsRoot() {
		return n
	}
	return n[1+n[0]:]
}

// Within reports whether n is zone or a name under it.
func (n Name) Within(zone Name) bool {
	for len(n) > len(zone) && !n.IsRoot() {
		n = n.Parent()
	}
	return bytes.Equal(n, zone)
}

// Labels yields the labels from the right, as a trie is walked: "com" first.
func (n Name) Labels() iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		var starts [maxLabels]uint8
		count := 0
		for at := 0; at < len(n)-1; at += 1 + int(n[at]) {
			starts[count] = uint8(at)
			count++
		}
		for count > 0 {
			count--
			at := int(starts[count])
			if !yield(n[at+1 : at+1+int(n[at])]) {
				return
			}
		}
	}
}

func lower(c byte) byte {
	if 'A' <= c && c <= 'Z' {
		return c + ('a' - 'A')
	}
	return c
}

// appendLower is safe for whole names too: no label's length is a letter.
func appendLower(dst, src []byte) []byte {
	start := len(dst)
	dst = append(dst, src...)
	for i := start; i < len(dst); i++ {
		dst[i] = lower(dst[i])
	}
	return dst
}

// skipName returns the offset after the name at off, without following a
// pointer, and whether the name ends in one. The offset is -1 if there is no name.
func skipName(msg []byte, off int) (end int, compressed bool) {
	for limit := min(len(msg), off+maxNameSize); off < limit; {
		switch size := int(msg[off]); {
		case size == 0:
			return off + 1, false
		case size <= maxLabelSize:
			off += 1 + size
		case size >= pointerBits && off+pointerSize <= len(msg):
			return off + pointerSize, true
		default:
			return -1, false
		}
	}
	return -1, false
}

// appendName appends the name at off, in lower case and with its pointers
// followed. Each pointer must lead further back, which rules out loops, and
// not into the header, which differs from client to client.
func appendName(dst Name, msg []byte, off int) (name Name, ok bool) {
	for start := len(dst); ; {
		end, compressed := skipName(msg, off)
		if end < 0 {
			return nil, false
		}
		if !compressed {
			dst = appendLower(dst, msg[off:end])
			return dst, len(dst)-start <= maxNameSize
		}
		dst = appendLower(dst, msg[off:end-pointerSize])
		target := int(be.Uint16(msg[end-pointerSize:]) &^ (pointerBits << 8))
		if target >= off || target < HeaderSize || len(dst)-start >= maxNameSize {
			return nil, false
		}
		off = target
	}
}

// appendPointer appends a pointer to the name at off in the message.
func appendPointer(dst []byte, off int) []byte {
	return be.AppendUint16(dst, pointerBits<<8|uint16(off))
}
