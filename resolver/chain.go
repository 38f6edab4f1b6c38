package resolver

import (
	"bytes"
	"errors"
	"slices"

	"github.com/dnsrelay/dnsrelay/wire"
)

// maxAliases is more than any recursive resolver follows.
const maxAliases = 40

var errAliasLoop = errors.New("its aliases form a loop, or too long a chain")

// keepChain follows CNAME and DNAME records from the question, and keeps the
// answer records on the way. It reports whether the chain ends in the type asked.
func (a *admission) keepChain() (answered bool, err error) {
	name := a.question.Name
	for range maxAliases {
		// A DNAME comes before the CNAME that was made from it.
		dname := a.findAnswer(wire.TypeDNAME, func(owner wire.Name) bool {
			return len(name) > len(owner) && name.Within(owner)
		})
		if dname != nil {
			a.keepSet(dname.owner, wire.TypeDNAME)
		}
		if a.keepSet(name, a.question.Type) {
			return true, nil
		}

		cname := a.findAnswer(wire.TypeCNAME, func(owner wire.Name) bool { return bytes.Equal(owner, name) })
		switch {
		case cname != nil:
			cname.followed = true
			a.keep(cname) // of several, only the one that is followed
			a.keepSignatures(name, wire.TypeCNAME)
			name, err = a.target(cname)
		case dname != nil:
			prefix := name[:len(name)-len(dname.owner)]
			name, err = a.target(dname)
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

func (a *admission) target(alias *record) (wire.Name, error) {
	return a.hold(a.response.AppendTarget(a.names, alias.Record))
}

func (a *admission) findAnswer(t wire.Type, owns func(wire.Name) bool) *record {
	for i := range a.records {
		if rec := &a.records[i]; rec.Section == wire.AnswerSection && rec.Type == t && owns(rec.owner) {
			return rec
		}
	}
	return nil
}

// keepSet keeps the answer records of one owner and type, and reports whether there are any.
func (a *admission) keepSet(owner wire.Name, t wire.Type) (found bool) {
	found = a.keepOwned(owner, func(rec *record) bool { return rec.Type == t || t == wire.TypeANY })
	if found {
		a.keepSignatures(owner, t)
	}
	return found
}

func (a *admission) keepSignatures(owner wire.Name, t wire.Type) {
	if a.question.DO {
		a.keepOwned(owner, func(rec *record) bool { return rec.Type == wire.TypeRRSIG && a.subject(*rec) == t })
	}
}

func (a *admission) keepOwned(owner wire.Name, wanted func(*record) bool) (found bool) {
	for i := range a.records {
		if rec := &a.records[i]; rec.Section == wire.AnswerSection && wanted(rec) && bytes.Equal(rec.owner, owner) {
			a.keep(rec)
			found = true
		}
	}
	return found
}

func (a *admission) keep(rec *record) {
	if !rec.kept {
		rec.kept = true
		a.kept = append(a.kept, *rec)
	}
}
