package wire

// staleTTL is the TTL that RFC 8767 recommends for a stale answer.
const staleTTL = 30

// A Reply is an answer, and how to present it to one client.
type Reply struct {
	_ struct{} // keeps literals keyed, so that fields can be added

	Answer Answer
	// Age is taken off every TTL, in seconds.
	Age uint32
	// Stale, for an answer that has expired, makes every TTL 30 instead, and
	// adds the Extended Error that says so (RFC 8767).
	Stale bool
	// Limit is the most bytes that the reply may take, such as [Query.UDPLimit] or
	// [MaxSize]. The header, the question and an OPT are sent whatever it is.
	Limit int
	// Encrypted pads the reply, if the query was padded (RFC 7830).
	Encrypted bool
	// Truncated sets TC even if the answer fits.
	Truncated bool
	// Rotate starts the addresses of an answer that many places further on, for
	// round robin. Any number will do.
	Rotate uint32
}

// AppendReply appends r as the client that sent q must see it: with its ID,
// its spelling of the question, an OPT only if it sent one, and AD only if it
// asked. Where the reply is over its limit, the Extended Errors are left out,
// and then the records that do not fit, with TC set.
func (q *Query) AppendReply(dst []byte, r Reply) []byte {
	answer := &r.Answer
	records, ttlOffsets, options := answer.parts()
	question := q.echo()
	wantsAD := q.do || q.header.flags&flagAD != 0
	h := header{
		id: q.header.id,
		flags: flagQR | flagRA | q.header.flags&(opcodeBits|flagRD|flagCD) |
			bitIf(answer.authentic && wantsAD, flagAD) | bitIf(r.Truncated, flagTC) |
			uint16(answer.rcode)&rcodeBits,
		questions:   bitIf(question != nil, 1),
		answers:     answer.answers,
		authorities: answer.authorities,
		additionals: bitIf(q.edns, 1),
	}

	if q.header.flags&opcodeBits != 0 {
		// The other flags may mean something else under that opcode (RFC 8906, section 3.1.4).
		h.flags &= flagQR | opcodeBits | rcodeBits
	}

	room := r.Limit - HeaderSize - len(question) - int(h.additionals)*optSize
	if len(records) > max(room, 0) {
		h.flags |= flagTC
		// A client that cannot ask over TCP can still use some of the addresses.
		count, size := recordsWithin(records, ttlOffsets[:2*int(h.answers)], room)
		h.answers, h.authorities, records, ttlOffsets = uint16(count), 0, records[:size], ttlOffsets[:2*count]
	}
	var why ExtendedError
	if r.Stale {
		why.Code = ErrorStale
	}
	if len(records)+why.size()+len(options) > room {
		why, options = ExtendedError{}, nil
	}

	dst = append(h.append(dst), question...)
	start := len(dst)
	dst = append(dst, records...)
	if answer.answers > 1 && r.Rotate != 0 {
		answer.rotate(dst[start:], r.Rotate)
	}
	for ; len(ttlOffsets) > 0; ttlOffsets = ttlOffsets[2:] {
		field := dst[start+int(be.Uint16(ttlOffsets)):]
		ttl := max(be.Uint32(field), r.Age) - r.Age
		if r.Stale {
			ttl = staleTTL
		}
		be.PutUint32(field, ttl)
	}
	if !q.edns {
		return dst
	}
	used, padding := len(records)+why.size()+len(options), 0
	if r.Encrypted && q.padded {
		padding = paddingSize(r.Limit-room+used, r.Limit)
	}
	dst = appendOPT(dst, answer.rcode, q.do, why.size()+len(options)+padding)
	dst = append(why.append(dst), options...)
	if padding > 0 {
		dst = be.AppendUint16(be.AppendUint16(dst, optionPadding), uint16(padding-optionFixedSize))
		dst = append(dst, make([]byte, padding-optionFixedSize)...)
	}
	return dst
}

// rotate rewrites the data of the first RRset of addresses in out, which is a copy of
// the answer's records or of the first few. Names stay put, and so do pointers.
func (a *Answer) rotate(out []byte, by uint32) {
	first := 0
	for first < int(a.answers)-1 && a.record(first).Type != TypeA && a.record(first).Type != TypeAAAA {
		first++
	}
	like, count := a.record(first), 1
	for ; first+count < int(a.answers); count++ {
		if rec := a.record(first + count); rec.Type != like.Type || rec.End-rec.Data != like.End-like.Data {
			break
		}
	}
	for i, shift := 0, int(by%uint32(count)); i < count && shift > 0; i++ {
		if to, from := a.record(first+i), a.record(first+(i+shift)%count); to.End <= len(out) {
			copy(out[to.Data:], a.data[from.Data:from.End])
		}
	}
}

// recordsWithin returns how many of the first records fit in room, and their size.
func recordsWithin(records, ttlOffsets []byte, room int) (count, size int) {
	for ; len(ttlOffsets) > 0; ttlOffsets = ttlOffsets[2:] {
		data := int(be.Uint16(ttlOffsets)) + ttlBeforeData
		end := data + int(be.Uint16(records[data-2:]))
		if end > room {
			break
		}
		count, size = count+1, end
	}
	return count, size
}

// paddingSize returns the size of the option that fills a reply's last block, or 0 if none fits.
func paddingSize(size, limit int) int {
	if size+optionFixedSize > limit {
		return 0
	}
	blocks := (size + optionFixedSize + replyBlock - 1) / replyBlock
	return min(blocks*replyBlock, limit) - size
}
