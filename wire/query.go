package wire

// A Query is a client's parsed query. It keeps no reference to the message,
// and can be reused for the next one.
type Query struct {
	header header
	qtype  Type
	flaw   Rcode

	edns    bool
	do      bool
	padded  bool
	udpSize uint16

	nameSize int                                   // zero if there is no question to echo
	asked    [maxNameSize + questionFixedSize]byte // the question as the client spelled it
	name     [maxNameSize]byte                     // its name in lower case
}

// Parse reads msg into q, and reports whether it should get a reply: one that
// has no whole header, or is itself a reply, does not. See also [Query.Flaw].
func (q *Query) Parse(msg []byte) bool {
	if len(msg) < HeaderSize {
		return false
	}
	q.header = parseHeader(msg)
	if q.header.flags&flagQR != 0 {
		return false
	}
	q.nameSize, q.qtype = 0, 0
	q.edns, q.do, q.padded, q.udpSize = false, false, false, 0

	var class uint16
	off, question := q.header.skipQuestions(msg)
	if question != nil {
		q.nameSize = len(question) - questionFixedSize
		copy(q.asked[:], question)
		for i, c := range question[:q.nameSize] {
			q.name[i] = lower(c)
		}
		q.qtype, class = Type(be.Uint16(question[q.nameSize:])), be.Uint16(question[q.nameSize+2:])
	}
	// The records are read whatever else is wrong, as even an error has to
	// answer an OPT with an OPT.
	version, wellFormed := q.parseRecords(msg, off)

	switch {
	case q.header.flags&opcodeBits != 0:
		q.flaw = NotImp
	case !wellFormed || len(msg) > MaxQuerySize:
		q.flaw = FormErr
	case version != 0:
		q.flaw = BadVers
	case question == nil || q.qtype == typeOPT:
		q.flaw = FormErr
	case class != classIN || q.qtype == typeAXFR || q.qtype == typeIXFR:
		q.flaw = Refused
	default:
		q.flaw = NoError
	}
	return true
}

func (q *Query) parseRecords(msg []byte, off int) (ednsVersion uint8, ok bool) {
	if off < 0 {
		return 0, false
	}
	for i := range q.header.records() {
		rec, framed := parseRecord(msg, off, q.header.section(i))
		if rec.Type == typeOPT {
			repeated := q.edns
			q.edns, q.do, q.udpSize = true, rec.TTL&flagDO != 0, rec.Class
			ednsVersion = uint8(rec.TTL >> 16)
			framed = framed && !repeated && q.parseOptions(msg, rec)
		}
		if !framed {
			return 0, false
		}
		off = rec.End
	}
	return ednsVersion, true
}

// parseOptions reports whether rec is a well-formed OPT.
func (q *Query) parseOptions(msg []byte, rec Record) bool {
	ok := rec.Section == AdditionalSection && msg[rec.Start] == 0
	for options := msg[rec.Data:rec.End]; ok && len(options) > 0; {
		var code uint16
		code, _, options, ok = cutOption(options)
		q.padded = q.padded || code == optionPadding
	}
	return ok
}

// Flaw returns the code with which q has to be rejected, or [NoError] for
// an ordinary question of class IN.
func (q *Query) Flaw() Rcode { return q.flaw }

// Question returns what q asks. Its name is valid until the next Parse, and is
// empty if a flawed query has none.
func (q *Query) Question() Question {
	return Question{Name: q.name[:q.nameSize], Type: q.qtype, DO: q.do, CD: q.header.flags&flagCD != 0}
}

// UDPLimit returns the size of the largest datagram that the client is to get.
func (q *Query) UDPLimit() int {
	return min(max(int(q.udpSize), classicUDPSize), UDPSize)
}

// echo returns the question section as the client spelled it.
func (q *Query) echo() []byte {
	if q.nameSize == 0 {
		return nil
	}
	return q.asked[:q.nameSize+questionFixedSize]
}
