package wire

import (
	"iter"
	"slices"
)

// An Answer is the part of a reply that is the same for every client: a response
// code and packed records. It is immutable, and so safe to share, as long as the
// buffer passed to [Builder.Answer] or [Answer.CopyTo] is not modified.
//
// The records are packed to follow the question directly, and their names
// point into it. The zero Answer is an empty NOERROR.
type Answer struct {
	// One allocation holds the records, the offset of each one's TTL among
	// them, the aliases' targets, and the Extended Errors as EDNS options.
	data        []byte
	recordsSize uint16
	aliasesSize uint16
	answers     uint16
	authorities uint16
	rcode       Rcode
	authentic   bool
}

// Rcode returns the response code.
func (a Answer) Rcode() Rcode { return a.rcode }

// Authentic reports whether AD is set.
func (a Answer) Authentic() bool { return a.authentic }

// ExtendedErrors returns the answer's Extended DNS Errors.
func (a Answer) ExtendedErrors() []ExtendedError {
	_, _, options := a.parts()
	return extendedErrors(options)
}

// Size returns the bytes of memory that a needs.
func (a Answer) Size() int { return len(a.data) }

// CopyTo returns a copy of a, kept in buf if that has a capacity of
// [Answer.Size], and otherwise in memory of its own.
func (a Answer) CopyTo(buf []byte) Answer {
	a.data = append(buf[:0], a.data...)
	return a
}

// Aliases yields the names to which the answer's CNAME records lead. They must
// not be modified.
func (a Answer) Aliases() iter.Seq[Name] {
	return func(yield func(Name) bool) {
		for names := a.data[a.aliasesStart():][:a.aliasesSize]; len(names) > 0; {
			end, _ := skipName(names, 0)
			if !yield(names[:end:end]) {
				return
			}
			names = names[end:]
		}
	}
}

// EndsInAlias reports whether the answer is a bare CNAME: it has neither the target's
// records, nor an SOA or an error that would deny them.
func (a Answer) EndsInAlias() bool {
	if a.rcode != NoError || a.authorities > 0 {
		return false
	}
	for i := int(a.answers) - 1; i >= 0; i-- {
		if t := a.record(i).Type; t != TypeRRSIG {
			return t == TypeCNAME
		}
	}
	return false
}

// record returns the type, the TTL and the place of the data of record i, within a.data.
func (a *Answer) record(i int) Record {
	ttl := int(be.Uint16(a.data[int(a.recordsSize)+2*i:]))
	rec := Record{Type: Type(be.Uint16(a.data[ttl-4:])), TTL: be.Uint32(a.data[ttl:]), Data: ttl + ttlBeforeData, Section: AnswerSection}
	rec.End = rec.Data + int(be.Uint16(a.data[rec.Data-2:]))
	if i >= int(a.answers) {
		rec.Section = AuthoritySection
	}
	return rec
}

func (a Answer) aliasesStart() int {
	return int(a.recordsSize) + 2*(int(a.answers)+int(a.authorities))
}

func (a Answer) parts() (records, ttlOffsets, options []byte) {
	aliases := a.aliasesStart()
	return a.data[:a.recordsSize], a.data[a.recordsSize:aliases], a.data[aliases+int(a.aliasesSize):]
}

const (
	// maxErrorsSize bounds the Extended Errors of one answer.
	maxErrorsSize = 512
	// maxAliasesSize keeps aliasesSize from overflowing. No chain of aliases is this
	// long, but a reply may hold any number of CNAMEs for one name.
	maxAliasesSize = 32 << 10
)

// A Builder assembles an [Answer]. Records of the answer section are added
// before those of the authority section, and all must fit in one message.
// The zero Builder holds an empty NOERROR. One that is reused stops allocating.
type Builder struct {
	answer                                Answer
	records, ttlOffsets, aliases, options []byte
}

// Reset starts a new answer. Authentic is its AD bit.
func (b *Builder) Reset(rcode Rcode, authentic bool) {
	b.answer = Answer{rcode: rcode, authentic: authentic}
	b.records, b.ttlOffsets, b.aliases, b.options = b.records[:0], b.ttlOffsets[:0], b.aliases[:0], b.options[:0]
}

// Add adds a record of class IN. Its owner is the question's name without the
// first ownerSkip bytes: 0 for the name itself, more for one of its parents.
func (b *Builder) Add(section Section, ownerSkip int, t Type, ttl uint32, data []byte) {
	b.records = appendPointer(b.records, HeaderSize+ownerSkip)
	b.records = be.AppendUint16(b.records, uint16(t))
	b.records = be.AppendUint16(b.records, classIN)
	b.records = be.AppendUint32(b.records, ttl)
	b.records = be.AppendUint16(b.records, uint16(len(data)))
	b.noteRecord(section, len(b.records))
	b.records = append(b.records, data...)
	if t == TypeCNAME {
		b.noteAlias(appendName(b.aliases, data, 0))
	}
}

// Copy adds a record of r byte for byte, but with rec.TTL. Pointers in it stay
// as they are, so the records copied must be the first ones of r, in order.
func (b *Builder) Copy(r *Response, rec Record) {
	data := len(b.records) + rec.Data - rec.Start
	b.records = append(b.records, r.msg[rec.Start:rec.End]...)
	be.PutUint32(b.records[data-ttlBeforeData:], rec.TTL)
	b.noteRecord(rec.Section, data)
	if rec.Type == TypeCNAME {
		b.noteAlias(r.AppendTarget(b.aliases, rec))
	}
}

// noteAlias takes b.aliases with one more name, if that is valid.
func (b *Builder) noteAlias(extended Name, ok bool) {
	if ok && len(b.aliases) < maxAliasesSize {
		b.aliases = extended
	}
}

// noteRecord counts a record whose data starts at offset data, and notes where its TTL is.
func (b *Builder) noteRecord(section Section, data int) {
	b.ttlOffsets = be.AppendUint16(b.ttlOffsets, uint16(data-ttlBeforeData))
	if section == AnswerSection {
		b.answer.answers++
	} else {
		b.answer.authorities++
	}
}

// AddError adds an Extended Error, unless those of the answer would then
// take more than 512 bytes.
func (b *Builder) AddError(e ExtendedError) {
	if e = e.shortened(); len(b.options)+e.size() <= maxErrorsSize {
		b.options = e.append(b.options)
	}
}

// Answer returns the answer, kept in buf if that is large enough, and otherwise
// in memory of its own.
func (b *Builder) Answer(buf []byte) Answer {
	answer := b.answer
	answer.recordsSize, answer.aliasesSize = uint16(len(b.records)), uint16(len(b.aliases))
	buf = slices.Grow(buf[:0], len(b.records)+len(b.ttlOffsets)+len(b.aliases)+len(b.options))
	buf = append(append(buf, b.records...), b.ttlOffsets...)
	answer.data = append(append(buf, b.aliases...), b.options...)
	return answer
}
