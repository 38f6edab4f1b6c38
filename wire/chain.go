package wire

import "math"

// maxPointerOffset is the furthest that a compression pointer reaches.
const maxPointerOffset = 1<<14 - 1

// A Chain joins the answer for a name, and those for the targets of its aliases,
// into one answer. That has no AD, as nobody has signed it whole. A Chain that is
// reused stops allocating.
type Chain struct {
	builder      Builder
	recordsAt    int // where the records start in a reply
	nameAt       int // where the name that the next answer is for stands there, in full
	nameSize     int
	outOfPointer bool // a name stands too far into the message to be pointed at
}

// Start begins a chain for a question about name.
func (c *Chain) Start(name Name) {
	c.builder.Reset(NoError, false)
	c.nameAt, c.nameSize, c.outOfPointer = HeaderSize, len(name), false
	c.recordsAt = HeaderSize + len(name) + questionFixedSize
}

// Follow adds the records of a up to the CNAME of the last of its first n
// [Answer.Aliases], with age taken off their TTLs. The next answer is that name's.
func (c *Chain) Follow(a Answer, age uint32, n int) {
	b, m := &c.builder, c.mover(&a, age)
	var target Name
	left := n
	for alias := range a.Aliases() {
		target = alias
		if b.aliases = append(b.aliases, alias...); left == 1 {
			break
		}
		left--
	}
	for i := range int(a.answers) {
		rec := a.record(i)
		if n == 0 && rec.Type != TypeRRSIG {
			break
		}
		if rec.Type != TypeCNAME {
			m.copy(rec)
		} else if n--; n > 0 {
			m.copy(rec)
		} else { // the next answer's names point into this one, so it cannot stay compressed
			data := m.copyHead(rec)
			b.records = append(b.records, target...)
			be.PutUint16(b.records[data-2:], uint16(len(target)))
			c.nameAt, c.nameSize = c.recordsAt+data, len(target)
		}
	}
}

// End adds all of a, whose response code and Extended Errors become the chain's. It
// returns the whole as [Builder.Answer] does, or false if that does not fit in a message.
func (c *Chain) End(buf []byte, a Answer, age uint32) (whole Answer, ok bool) {
	b, m := &c.builder, c.mover(&a, age)
	for i := range int(a.answers) + int(a.authorities) {
		m.copy(a.record(i))
	}
	for alias := range a.Aliases() {
		b.aliases = append(b.aliases, alias...)
	}
	_, _, options := a.parts()
	b.answer.rcode, b.options = a.rcode, append(b.options, options...)
	if c.outOfPointer || c.recordsAt+len(b.records) > MaxSize || len(b.aliases) > math.MaxUint16 {
		return Answer{}, false
	}
	return b.Answer(buf), true
}

// A mover copies an answer's records, in order, to another place in a message.
type mover struct {
	chain  *Chain
	answer *Answer
	age    uint32
	next   int // where the next record starts in the answer

	oldRecordsAt            int
	nameShift, recordsShift int
}

func (c *Chain) mover(a *Answer, age uint32) mover {
	old := HeaderSize + c.nameSize + questionFixedSize
	return mover{
		chain: c, answer: a, age: age, oldRecordsAt: old,
		nameShift: c.nameAt - HeaderSize, recordsShift: c.recordsAt + len(c.builder.records) - old,
	}
}

// copyHead copies rec up to its data, and returns where that is to start.
func (m *mover) copyHead(rec Record) (data int) {
	b := &m.chain.builder
	start := len(b.records)
	b.records = append(b.records, m.answer.data[m.next:rec.Data]...)
	m.next, data = rec.End, len(b.records)
	m.movePointer(start)
	be.PutUint32(b.records[data-ttlBeforeData:], max(rec.TTL, m.age)-m.age)
	b.noteRecord(rec.Section, data)
	return data
}

func (m *mover) copy(rec Record) {
	b, data := &m.chain.builder, m.copyHead(rec)
	b.records = append(b.records, m.answer.data[rec.Data:rec.End]...)
	offset, names := compressibleNames(rec.Type)
	for at := data + offset; names > 0 && at >= 0; names-- {
		at = m.movePointer(at)
	}
}

// movePointer corrects the pointer that ends the name at off, if one does, and
// returns what [skipName] does.
func (m *mover) movePointer(off int) (end int) {
	records := m.chain.builder.records
	end, compressed := skipName(records, off)
	if compressed {
		target := int(be.Uint16(records[end-pointerSize:]) & maxPointerOffset)
		if target < m.oldRecordsAt {
			target += m.nameShift
		} else {
			target += m.recordsShift
		}
		m.chain.outOfPointer = m.chain.outOfPointer || target > maxPointerOffset
		appendPointer(records[:end-pointerSize], target)
	}
	return end
}

// compressibleNames returns where in a record's data the names start that a sender
// may compress, and how many there are. Only the types of RFC 1035 have any.
func compressibleNames(t Type) (offset, count int) {
	const md, mf, mb, mg, mr, minfo, mx = 3, 4, 7, 8, 9, 14, 15
	switch t {
	case TypeNS, md, mf, TypeCNAME, mb, mg, mr, TypePTR:
		return 0, 1
	case TypeSOA, minfo:
		return 0, 2
	case mx:
		return 2, 1
	}
	return 0, 0
}
