package hosts

import (
	"bytes"
	"encoding/binary"
	"hash/maphash"
	"slices"
	"sort"

	"github.com/dnsrelay/dnsrelay/hosts/internal/rule"
	"github.com/dnsrelay/dnsrelay/wire"
)

// maxTextSize leaves room for the longest name in any syntax.
const maxTextSize = 320

// lineStore reproduces the lines of rules without storing each. Nearly every line
// differs from the one before only in its name, which the tree already has. So it
// stores the text around the name, as a template, and only where that changes.
type lineStore struct {
	runs      array[run]
	templates arena // records of: size of text (2 bytes) | gap (2) | text

	recent [256]uint32 // offsets of templates by their hash, so that most are stored once
}

// A run is the lines from start up to the next run. It has a template for each
// scope, since lists such as RPZ switch between scopes on every line.
type run struct {
	start     position
	templates [rule.NumScopes]uint32
}

// A template is a line with its name cut out at the gap, or else the whole line.
type template struct {
	before, after []byte
	whole         bool
}

const (
	templateHead = 4
	noGap        = 0xffff
)

func (x *lineStore) template(off uint32) template {
	record := x.templates.from(off)
	text := record[templateHead:][:binary.LittleEndian.Uint16(record)]
	gap := binary.LittleEndian.Uint16(record[2:])
	if gap == noGap {
		return template{before: text, whole: true}
	}
	return template{before: text[:gap], after: text[gap:]}
}

// intern returns the offset of a record of p.
func (x *lineStore) intern(seed maphash.Seed, p template) uint32 {
	slot := &x.recent[byte(maphash.Bytes(seed, p.before)+3*maphash.Bytes(seed, p.after))]
	if len(x.templates.chunks) > 0 {
		if old := x.template(*slot); old.whole == p.whole && bytes.Equal(old.before, p.before) && bytes.Equal(old.after, p.after) {
			return *slot
		}
	}
	size, gap := len(p.before)+len(p.after), len(p.before)
	if p.whole {
		gap = noGap
	}
	*slot = x.templates.reserve(templateHead + size)
	x.templates.write([]byte{byte(size), byte(size >> 8), byte(gap), byte(gap >> 8)})
	x.templates.write(p.before)
	x.templates.write(p.after)
	return *slot
}

// produces reports whether p gives text when filled with name.
func (p template) produces(text, name []byte) bool {
	return !p.whole && len(text) == len(p.before)+len(name)+len(p.after) &&
		bytes.HasPrefix(text, p.before) && bytes.HasSuffix(text, p.after) && bytes.HasPrefix(text[len(p.before):], name)
}

// saveLine stores what is needed to reproduce the line at a position.
func (b *Builder) saveLine(at position, text []byte, targets []rule.Target) {
	x, seed := &b.part.lines, b.part.tree.seed
	text = text[:min(len(text), maxTextSize+1)] // one byte more, so that Match.Text can tell that it was cut
	var current run
	if x.runs.len > 0 {
		current = *x.runs.at(x.runs.len - 1)
	}
	inRun := current.start > b.part.newestSource().base // each source has runs of its own
	next := current
	if len(targets) == 1 {
		b.scratch = appendDotted(b.scratch[:0], targets[0].Name)
		slot := &next.templates[targets[0].Scope]
		if inRun && x.template(*slot).produces(text, b.scratch) {
			return
		}
		before, after, found := bytes.Cut(text, b.scratch)
		*slot = x.intern(seed, template{before, after, !found})
	} else {
		off := x.intern(seed, template{before: text, whole: true})
		next.templates = [rule.NumScopes]uint32{off, off, off}
	}
	if !inRun || next != current {
		next.start = at
		x.runs.push(next)
	}
}

// runsUpTo returns how many runs start at or before a position.
func (x *lineStore) runsUpTo(at position) uint32 {
	return uint32(sort.Search(int(x.runs.len), func(i int) bool { return x.runs.at(uint32(i)).start > at }))
}

// line returns the text of the rule that has this position, scope and name.
func (x *lineStore) line(at position, s rule.Scope, name []byte) []byte {
	p := x.template(x.runs.at(x.runsUpTo(at) - 1).templates[s])
	if p.whole {
		return p.before
	}
	return slices.Concat(p.before, name, p.after)
}

func (x *lineStore) bytes() int64 { return x.runs.bytes() + x.templates.bytes() }

// appendDotted appends name as lists write it.
func appendDotted(dst []byte, name wire.Name) []byte {
	if name.IsRoot() {
		return dst
	}
	start := len(dst) - 1
	dst = append(dst, name[1:len(name)-1]...)
	for at := 1 + int(name[0]); at < len(name)-1; at += 1 + int(name[at]) {
		dst[start+at] = '.'
	}
	return dst
}
