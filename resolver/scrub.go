package resolver

import (
	"bytes"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/wire"
)

// maxAliases is more than any recursive resolver follows.
const maxAliases = 40

var (
	errBadName   = errors.New("it holds a malformed name")
	errAliasLoop = errors.New("its aliases form a loop, or too long a chain")
)

// A record is one record of the reply, with its owner name decompressed.
type record struct {
	wire.Record
	owner    wire.Name
	kept     bool
	followed bool // a CNAME whose target is known to be a valid name
}

// scrub keeps only the records that bear on the question, so that an upstream
// cannot slip in records for other names. A forwarder knows no zone cuts, so
// the question's chain of aliases takes the place of a bailiwick check.
func (d *draft) scrub() (err error) {
	d.records, d.kept, d.names = d.records[:0], d.kept[:0], d.names[:0]
	for _, rec := range d.response.Records() {
		if rec.Class != dns.ClassINET || rec.Section == wire.AdditionalSection {
			continue
		}
		owner, err := d.readName(d.response.AppendOwner, rec)
		if err != nil {
			return err
		}
		d.records = append(d.records, record{Record: rec, owner: owner})
	}
	d.answered, err = d.keepChain()
	d.keepAuthority()
	return err
}

// keepChain follows CNAME and DNAME records from the question, and keeps the
// answer records on the way. It reports whether the chain ends in the type asked.
func (d *draft) keepChain() (answered bool, err error) {
	name := d.question.Name
	for range maxAliases {
		// A DNAME comes before the CNAME that was synthesized from it.
		dname := d.findAnswer(wire.TypeDNAME, func(owner wire.Name) bool {
			return len(name) > len(owner) && name.Within(owner)
		})
		if dname != nil {
			d.keepRRset(dname.owner, wire.TypeDNAME)
		}
		if d.keepRRset(name, d.question.Type) {
			return true, nil
		}

		cname := d.findAnswer(wire.TypeCNAME, func(owner wire.Name) bool { return bytes.Equal(owner, name) })
		switch {
		case cname != nil:
			cname.followed = true
			d.keep(cname) // a name may have only one, so any others are dropped
			d.keepSignatures(name, wire.TypeCNAME)
			name, err = d.readName(d.response.AppendTarget, cname.Record)
		case dname != nil:
			prefix := name[:len(name)-len(dname.owner)]
			name, err = d.readName(d.response.AppendTarget, dname.Record)
			name = slices.Concat(prefix, name)
		default:
			return false, nil
		}
		if err != nil {
			return false, err
		}
	}
	return false, errAliasLoop
}

// keepAuthority keeps a negative answer's SOA, and with DO the proofs that a validator needs.
func (d *draft) keepAuthority() {
	for i, rec := range d.records {
		t := d.rrsetType(rec)
		isProof := t == wire.TypeSOA || t == wire.TypeNSEC || t == wire.TypeNSEC3
		if rec.Section == wire.AuthoritySection && (d.isNegative() && rec.Type == wire.TypeSOA || d.question.DO && isProof) {
			d.keep(&d.records[i])
		}
	}
}

// isNegative reports whether the name, or the type asked, does not exist.
func (d *draft) isNegative() bool { return !d.answered || d.response.Rcode() != wire.NoError }

// keepRRset keeps the answer records of one owner and type with their
// signatures, and reports whether there are any.
func (d *draft) keepRRset(owner wire.Name, t wire.Type) (found bool) {
	found = d.keepAnswers(owner, func(rec *record) bool { return rec.Type == t || t == wire.TypeANY })
	if found {
		d.keepSignatures(owner, t)
	}
	return found
}

func (d *draft) keepSignatures(owner wire.Name, t wire.Type) {
	if d.question.DO {
		d.keepAnswers(owner, func(rec *record) bool { return rec.Type == wire.TypeRRSIG && d.rrsetType(*rec) == t })
	}
}

func (d *draft) keepAnswers(owner wire.Name, wanted func(*record) bool) (found bool) {
	for i := range d.records {
		if rec := &d.records[i]; rec.Section == wire.AnswerSection && wanted(rec) && bytes.Equal(rec.owner, owner) {
			d.keep(rec)
			found = true
		}
	}
	return found
}

func (d *draft) keep(rec *record) {
	if !rec.kept {
		rec.kept = true
		d.kept = append(d.kept, *rec)
	}
}

func (d *draft) findAnswer(t wire.Type, isOwner func(wire.Name) bool) *record {
	for i := range d.records {
		if rec := &d.records[i]; rec.Section == wire.AnswerSection && rec.Type == t && isOwner(rec.owner) {
			return rec
		}
	}
	return nil
}

// rrsetType returns the type of the RRset that rec belongs to, or that it signs.
func (d *draft) rrsetType(rec record) wire.Type {
	if rec.Type == wire.TypeRRSIG && rec.End-rec.Data >= 2 {
		return wire.Type(binary.BigEndian.Uint16(d.msg[rec.Data:]))
	}
	return rec.Type
}

// readName decompresses the owner or the target of rec into d.names, which saves an allocation.
func (d *draft) readName(appendName func(wire.Name, wire.Record) (wire.Name, bool), rec wire.Record) (wire.Name, error) {
	names, ok := appendName(d.names, rec)
	if !ok {
		return nil, errBadName
	}
	name := slices.Clip(names[len(d.names):])
	d.names = names
	return name, nil
}
