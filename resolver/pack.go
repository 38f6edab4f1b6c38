package resolver

import (
	"bytes"
	"encoding/hex"
	"slices"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/wire"
)

// pack puts the kept records into a.builder. Most replies need no change and
// are copied. The others go through the codec, as moving a record breaks the
// compression pointers in it and behind it.
func (a *admission) pack() error {
	if a.canCopy() {
		for _, rec := range a.kept {
			a.builder.Copy(&a.response, rec.Record)
		}
		return nil
	}

	msg, err := a.rewrite().Pack()
	if err != nil {
		return err
	}
	var rewritten wire.Response
	if err := rewritten.Parse(msg); err != nil {
		return err
	}
	for _, rec := range rewritten.Records() {
		a.builder.Copy(&rewritten, rec)
	}
	return nil
}

// canCopy reports whether the kept records start the reply in this order, with
// their owners compressed, and hold no name that has not been checked.
func (a *admission) canCopy() bool {
	const questionPointer = "\xc0\x0c"
	all := a.response.Records()
	for i, rec := range a.kept {
		owner := a.msg[rec.Start : rec.Data-10] // up to type, class, TTL and length
		switch {
		case rec.Start != all[i].Start,
			len(owner) > len(questionPointer),
			bytes.Equal(rec.owner, a.question.Name) && string(owner) != questionPointer,
			mayHoldPointers(rec.Type) && !rec.followed:
			return false
		}
	}
	return true
}

// mayHoldPointers reports whether names in the data of type t can arrive
// compressed (RFC 3597, section 4). The data of any other type is opaque.
func mayHoldPointers(t wire.Type) bool {
	switch uint16(t) {
	case dns.TypeNS, dns.TypeMD, dns.TypeMF, dns.TypeCNAME, dns.TypeSOA, dns.TypeMB, dns.TypeMG,
		dns.TypeMR, dns.TypePTR, dns.TypeMINFO, dns.TypeMX, dns.TypeRP, dns.TypeAFSDB, dns.TypeRT,
		dns.TypeSIG, dns.TypePX, dns.TypeNXT, dns.TypeNAPTR, dns.TypeSRV, dns.TypeKX, dns.TypeDNAME:
		return true
	}
	return false
}

func (a *admission) rewrite() *dns.Msg {
	msg := &dns.Msg{
		MsgHdr:   dns.MsgHdr{Response: true},
		Compress: true,
		Question: []dns.Question{{Name: fqdn(a.question.Name), Qtype: uint16(a.question.Type), Qclass: dns.ClassINET}},
	}
	// Where a message ends between two fields, the codec makes up the rest of
	// the record. With a byte to spare, it rejects that record instead.
	padded := append(slices.Clip(a.msg), 0)
	for _, rec := range a.kept {
		if rec.Section == wire.AnswerSection {
			msg.Answer = append(msg.Answer, unpack(padded, rec))
		} else {
			msg.Ns = append(msg.Ns, unpack(padded, rec))
		}
	}
	return msg
}

// unpack leaves the data as bytes unless it has to be read and the codec can.
func unpack(msg []byte, rec record) dns.RR {
	header := dns.RR_Header{
		Name:     fqdn(rec.owner),
		Rrtype:   uint16(rec.Type),
		Class:    rec.Class,
		Ttl:      rec.TTL,
		Rdlength: uint16(rec.End - rec.Data),
	}
	if mayHoldPointers(rec.Type) && header.Rdlength > 0 {
		if rr, _, err := dns.UnpackRRWithHeader(header, msg, rec.Data); err == nil {
			return rr
		}
	}
	return &dns.RFC3597{Hdr: header, Rdata: hex.EncodeToString(msg[rec.Data:rec.End])}
}

func fqdn(name wire.Name) string {
	if name.IsRoot() {
		return "."
	}
	return name.String() + "."
}
