package hosts

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/dnsrelay/dnsrelay/hosts/internal/rule"
	"github.com/dnsrelay/dnsrelay/wire"
)

// The limits of one name's records, which keep them within a DNS message.
const (
	maxRecords     = 1000
	maxRecordBytes = 48 << 10 // of their data
)

// A Record is a table's record without its name.
type Record struct {
	_ struct{} // keeps literals keyed, so that fields can be added

	Type wire.Type
	// TTL is in seconds. It counts only with HasTTL, as a line may leave it out.
	TTL    uint32
	HasTTL bool
	// Data is in wire format, and not compressed. That of a CNAME is a [wire.Name].
	Data []byte
}

// Records returns the name's records of all types, each once and in the order of the
// tables, or nil. Addresses are in [Match.Addrs], and here too only if their line gives
// a TTL. The slice must not be modified.
func (m Match) Records() []Record {
	if m.rule.action.Strength() != rule.Answer {
		return nil
	}
	if set := m.part.records[recordsKey{m.node, m.rule.scope}]; set != nil {
		return set.records
	}
	return nil
}

type recordsKey struct {
	node  node
	scope rule.Scope
}

// A recordSet is the records that all tables give one name.
type recordSet struct {
	records []Record
	bytes   int
}

// answers reports whether the set has a record for a question of this type.
func (s *recordSet) answers(typ wire.Type) bool {
	return typ == wire.TypeANY || typ == EveryType ||
		slices.ContainsFunc(s.records, func(r Record) bool { return r.Type == typ || r.Type == wire.TypeCNAME })
}

// A recordLine is one record that a line gives one name, for [Builder.Reuse].
type recordLine struct {
	recordsKey
	position position
	data     rule.Data
}

// addRecord keeps none of the line's memory.
func (b *Builder) addRecord(line recordLine) error {
	t, data := b.part, line.data
	if t.records == nil {
		t.records = map[recordsKey]*recordSet{}
	}
	set := t.records[line.recordsKey]
	if set == nil {
		set = new(recordSet)
		t.records[line.recordsKey] = set
	}
	line.data.Bytes = bytes.Clone(data.Bytes)
	t.recordLines = append(t.recordLines, line)
	t.attachOnce(line.node, nodeRule{position: line.position, scope: line.scope, action: rule.Record})
	b.heap += int64(4*entrySize + len(data.Bytes))

	if slices.ContainsFunc(set.records, func(r Record) bool { return r.Type == data.Type && bytes.Equal(r.Data, data.Bytes) }) {
		return nil
	}
	set.records = append(set.records, Record{Type: data.Type, TTL: data.TTL, HasTTL: data.HasTTL, Data: line.data.Bytes})
	if set.bytes += len(data.Bytes); len(set.records) > maxRecords || set.bytes > maxRecordBytes {
		return fmt.Errorf("over the limit of %d records or %d KiB for one name", maxRecords, maxRecordBytes>>10)
	}
	return nil
}

// ownRecords returns the first line that gives name itself a record, of whatever type.
func (t *part) ownRecords(name wire.Name) (first Match) {
	if n, ok := t.nodeOf(name); ok {
		for _, r := range t.rulesAt(n) {
			if r.action == rule.Record && r.scope == rule.Exact {
				first = Match{t, r, n}
			}
		}
	}
	return first
}
