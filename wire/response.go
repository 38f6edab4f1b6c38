package wire

import (
	"slices"
	"strings"
)

// A Response is an upstream's message with the boundaries of its records
// found. It refers to the message's bytes, and can be reused for the next one.
type Response struct {
	msg      []byte
	header   header
	question []byte
	records  []Record
	opt      Record
}

// Parse finds the records of msg, without reading their data. It returns
// [ErrMalformed] unless msg is a reply with at most one question and all the
// records that it announces. A truncated reply may lack records.
func (r *Response) Parse(msg []byte) error {
	*r = Response{msg: msg, records: r.records[:0]}
	if len(msg) < HeaderSize || len(msg) > MaxSize {
		return ErrMalformed
	}
	r.header = parseHeader(msg)
	var off int
	off, r.question = r.header.skipQuestions(msg)
	if r.header.flags&flagQR == 0 || r.header.flags&opcodeBits != 0 {
		return ErrMalformed
	}
	if r.header.questions > 0 && r.question == nil {
		// Old servers send an error as the query's bare header, counts and all.
		if len(msg) == HeaderSize && r.Rcode() != NoError {
			return nil
		}
		return ErrMalformed
	}
	for i := range r.header.records() {
		rec, ok := parseRecord(msg, off, r.header.section(i))
		switch {
		case !ok && r.Truncated():
			return nil
		case !ok:
			return ErrMalformed
		case rec.Type == typeOPT:
			r.opt = rec
		default:
			r.records = append(r.records, rec)
		}
		off = rec.End
	}
	return nil
}

// Rcode returns the response code, with its EDNS bits.
func (r *Response) Rcode() Rcode {
	return Rcode(r.header.flags&rcodeBits) | Rcode(r.opt.TTL>>24)<<4
}

// Truncated reports whether TC is set.
func (r *Response) Truncated() bool { return r.header.flags&flagTC != 0 }

// Authentic reports whether AD is set.
func (r *Response) Authentic() bool { return r.header.flags&flagAD != 0 }

// IsReferral reports whether the response at most points to other servers, as
// that of a server without recursion does: it has no answer, no SOA, and neither
// RA nor AA. It must not be taken for an empty answer.
func (r *Response) IsReferral() bool {
	if r.header.flags&(flagAA|flagRA|flagTC) != 0 || r.header.answers > 0 || r.Rcode() != NoError {
		return false
	}
	return !slices.ContainsFunc(r.records, func(rec Record) bool { return rec.Type == TypeSOA })
}

// HasQuestion reports whether the response repeats any question.
func (r *Response) HasQuestion() bool { return r.question != nil }

// Question returns a copy of the question that the response repeats, with its
// DO and CD bits. The name is empty if there is none.
func (r *Response) Question() Question {
	if r.question == nil {
		return Question{}
	}
	nameSize := len(r.question) - questionFixedSize
	return Question{
		Name: appendLower(nil, r.question[:nameSize]),
		Type: Type(be.Uint16(r.question[nameSize:])),
		DO:   r.opt.TTL&flagDO != 0,
		CD:   r.header.flags&flagCD != 0,
	}
}

// Answers reports whether the response repeats the question of the message
// query, in any letter case. It does not compare IDs.
func (r *Response) Answers(query []byte) bool {
	if r.question == nil || len(query) < HeaderSize+len(r.question) {
		return false
	}
	nameSize := len(r.question) - questionFixedSize
	for i, got := range r.question {
		asked := query[HeaderSize+i]
		if got != asked && (i >= nameSize || lower(got) != lower(asked)) {
			return false
		}
	}
	return true
}

// Records returns every record but the OPT, in the order of the message.
// The slice is valid until the next Parse.
func (r *Response) Records() []Record { return r.records }

// AppendOwner appends the owner of rec, and reports whether it is a valid name.
func (r *Response) AppendOwner(dst Name, rec Record) (name Name, ok bool) {
	return appendName(dst, r.msg, rec.Start)
}

// AppendTarget appends the name that is the whole data of rec, as in a CNAME,
// and reports whether the data is such a name.
func (r *Response) AppendTarget(dst Name, rec Record) (name Name, ok bool) {
	if end, _ := skipName(r.msg, rec.Data); end != rec.End {
		return nil, false
	}
	return appendName(dst, r.msg, rec.Data)
}

// SetTTL overwrites the TTL of one of the response's records in the message.
func (r *Response) SetTTL(rec Record, ttl uint32) {
	be.PutUint32(r.msg[rec.Data-ttlBeforeData:], ttl)
}

// ExtendedErrors returns the response's Extended DNS Errors.
func (r *Response) ExtendedErrors() []ExtendedError {
	return extendedErrors(r.msg[r.opt.Data:r.opt.End])
}

func extendedErrors(options []byte) (found []ExtendedError) {
	for {
		code, value, rest, ok := cutOption(options)
		if !ok {
			return found
		}
		if code == optionExtendedError && len(value) >= 2 {
			// RFC 8914 lets the text end in a zero byte.
			text := strings.TrimSuffix(string(value[2:]), "\x00")
			found = append(found, ExtendedError{Code: ErrorCode(be.Uint16(value)), Text: text})
		}
		options = rest
	}
}
