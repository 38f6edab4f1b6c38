package dnssec

import (
	"errors"

	"github.com/dnsrelay/dnsrelay/wire"
)

var errTooLarge = errors.New("the validated answer does not fit in a DNS message")

// reply returns ans as the sender of q is to get it: without signatures and proofs, unless it set DO.
func (ans *answer) reply(q *wire.Query) ([]byte, error) {
	question := q.Question()
	var counts [2]uint16
	var records []byte
	for section, sets := range [...][]keptSet{ans.records, ans.authority} {
		for _, set := range sets {
			if section > 0 && set.isProof() && !question.DO {
				continue
			}
			owner := []byte(set.owner)
			if sameName(set.owner, question.Name) {
				owner = []byte{0xc0, wire.HeaderSize} // a pointer to the question
			}
			for _, record := range set.records {
				records = appendRecord(records, owner, set.typ, set.ttl, record.sent)
				counts[section]++
			}
			for _, sig := range set.sigs {
				if (question.DO || question.Type == wire.TypeRRSIG && section == 0) && (set.zone == nil || sameName(sig.signer, set.zone)) {
					records = appendRecord(records, owner, wire.TypeRRSIG, set.ttl, sig.data)
					counts[section]++
				}
			}
		}
	}

	// A Builder takes records of any owner only from a response, so they pass through one.
	const flags = 0x8000 // QR
	var msg []byte
	for _, field := range [...]uint16{0, flags, 1, counts[0], counts[1], 0} {
		msg = be.AppendUint16(msg, field)
	}
	msg = append(be.AppendUint32(append(msg, question.Name...), 0), records...)
	var response wire.Response
	if response.Parse(msg) != nil {
		return nil, errTooLarge
	}
	var b wire.Builder
	b.Reset(ans.rcode, ans.signed && !ans.insecure)
	for _, rec := range response.Records() {
		b.Copy(&response, rec)
	}
	for _, e := range ans.errors {
		b.AddError(e)
	}
	return q.AppendReply(nil, wire.Reply{Answer: b.Answer(nil), Limit: wire.MaxSize}), nil
}

// withoutAD returns an upstream's reply that was not validated.
func withoutAD(reply []byte, err error) ([]byte, error) {
	const flagsByte, ad = 3, 0x20
	if len(reply) > flagsByte {
		reply[flagsByte] &^= ad
	}
	return reply, err
}
