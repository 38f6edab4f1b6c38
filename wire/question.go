package wire

// A Question is all that an answer depends on: the key of a cache, and the
// only part of a client's query that goes upstream. Its class is always IN.
// Name its fields in literals, as later releases may add more.
type Question struct {
	Name Name
	Type Type
	DO   bool // DNSSEC records are wanted
	CD   bool // the upstream is not to validate
}

// AppendQuery appends a recursive query for q, with ID 0 and AD set (RFC 6840,
// section 5.7). Its last record is an OPT without options that offers [UDPSize].
func (q Question) AppendQuery(dst []byte) []byte {
	flags := flagRD | flagAD | bitIf(q.CD, flagCD)
	dst = header{flags: flags, questions: 1, additionals: 1}.append(dst)
	dst = append(dst, q.Name...)
	dst = be.AppendUint16(dst, uint16(q.Type))
	dst = be.AppendUint16(dst, classIN)
	return appendOPT(dst, NoError, q.DO, 0)
}

// AppendReply appends the whole answer as a reply to [Question.AppendQuery],
// which is the form in which answers are kept outside the process.
func (q Question) AppendReply(dst []byte, answer Answer) []byte {
	var query Query
	query.Parse(q.AppendQuery(dst)[len(dst):])
	return query.AppendReply(dst, Reply{Answer: answer, Limit: MaxSize})
}

func bitIf(set bool, bit uint16) uint16 {
	if set {
		return bit
	}
	return 0
}
