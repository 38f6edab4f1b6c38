package wire

// A header is the fixed start of a message.
type header struct {
	id, flags                                    uint16
	questions, answers, authorities, additionals uint16
}

func parseHeader(msg []byte) header {
	_ = msg[HeaderSize-1]
	return header{
		id:          be.Uint16(msg),
		flags:       be.Uint16(msg[2:]),
		questions:   be.Uint16(msg[4:]),
		answers:     be.Uint16(msg[6:]),
		authorities: be.Uint16(msg[8:]),
		additionals: be.Uint16(msg[10:]),
	}
}

func (h header) append(dst []byte) []byte {
	dst = be.AppendUint32(dst, uint32(h.id)<<16|uint32(h.flags))
	dst = be.AppendUint32(dst, uint32(h.questions)<<16|uint32(h.answers))
	return be.AppendUint32(dst, uint32(h.authorities)<<16|uint32(h.additionals))
}

func (h header) records() int {
	return int(h.answers) + int(h.authorities) + int(h.additionals)
}

// section returns the section of the i-th record of the message.
func (h header) section(i int) Section {
	switch {
	case i < int(h.answers):
		return AnswerSection
	case i < int(h.answers)+int(h.authorities):
		return AuthoritySection
	}
	return AdditionalSection
}

// skipQuestions returns the offset of the first record, or -1, and the question
// section if that is exactly one uncompressed question.
func (h header) skipQuestions(msg []byte) (off int, only []byte) {
	off = HeaderSize
	for range h.questions {
		end, compressed := skipName(msg, off)
		if off = end + questionFixedSize; end < 0 || off > len(msg) {
			return -1, nil
		}
		if h.questions == 1 && !compressed {
			only = msg[HeaderSize:off]
		}
	}
	return off, only
}

// A Section is one of the three lists of records in a message.
type Section uint8

// The sections, in the order of a message.
const (
	AnswerSection Section = iota
	AuthoritySection
	AdditionalSection
)

// A Record describes one record of a message: its fixed fields and its offsets.
type Record struct {
	Section Section
	Type    Type
	Class   uint16
	TTL     uint32

	// Offsets in the message: of the owner, of the data, and of the data's end.
	Start, Data, End int
}

func parseRecord(msg []byte, off int, section Section) (rec Record, ok bool) {
	fixed, _ := skipName(msg, off)
	data := fixed + recordFixedSize
	if fixed < 0 || data > len(msg) {
		return Record{}, false
	}
	rec = Record{
		Section: section,
		Type:    Type(be.Uint16(msg[fixed:])),
		Class:   be.Uint16(msg[fixed+2:]),
		TTL:     be.Uint32(msg[fixed+4:]),
		Start:   off,
		Data:    data,
		End:     data + int(be.Uint16(msg[fixed+8:])),
	}
	return rec, rec.End <= len(msg)
}

// ttlBeforeData is the distance from a record's TTL to its data.
const ttlBeforeData = 6
