package resolver

import (
	"bytes"
	"encoding/hex"
	"slices"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/wire"
)

// pack returns the kept records as an answer. Most replies need no change, and
// their bytes are copied. The others are encoded again, as moving a record
// breaks the compression pointers in it and behind it.
func (d *draft) pack() (wire.Answer, error) {
	d.builder.Reset(d.response.Rcode(), d.authentic)
	if d.canCopy() {
		for _, rec := range d.kept {
			d.builder.Copy(&d.response, rec.Record)
		}
	} else if err := d.reencode(); err != nil {
		return wire.Answer{}, err
	}
	d.builder.AddError(d.note)
	for _, e := range d.response.ExtendedErrors() {
		d.builder.AddError(e)
	}
	return d.builder.Answer(nil), nil
}

// canCopy reports whether the kept records start the reply in this order, with
// their owners compressed, and hold no name that has not been checked.
func (d *draft) canCopy() bool {
	const questionPointer = "\xc0\x0c"
	all := d.response.Records()
	for i, rec := range d.kept {
		owner := d.msg[rec.Start : rec.Data-10] // up to type, class, TTL and length
		switch {
		case rec.Start != all[i].Start,
			len(owner) > len(questionPointer),
			bytes.Equal(rec.owner, d.question.Name) && string(owner) != questionPointer,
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

// reencode packs the kept records with miekg/dns, and adds them to d.builder.
func (d *draft) reencode() error {
	msg := &dns.Msg{
		MsgHdr:   dns.MsgHdr{Response: true},
		Compress: true,
		Question: []dns.Question{{Name: dns.Fqdn(d.question.Name.String()), Qtype: uint16(d.question.Type), Qclass: dns.ClassINET}},
	}
	// If a message ends between two fields, miekg/dns leaves the rest of the
	// record at zero. One more byte makes it reject that record instead.
	padded := append(slices.Clip(d.msg), 0)
	for _, rec := range d.kept {
		if rec.Section == wire.AnswerSection {
			msg.Answer = append(msg.Answer, unpack(padded, rec))
		} else {
			msg.Ns = append(msg.Ns, unpack(padded, rec))
		}
	}
	packed, err := msg.Pack()
	if err != nil {
		return err
	}
	var response wire.Response
	err = response.Parse(packed)
	for _, rec := range response.Records() {
		d.builder.Copy(&response, rec)
	}
	return err
}

// unpack parses only the data that may hold compression pointers. Any other, and
// data that miekg/dns rejects, stays as bytes, so that the record is still relayed.
func unpack(msg []byte, rec record) dns.RR {
	header := dns.RR_Header{
		Name:     dns.Fqdn(rec.owner.String()),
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
