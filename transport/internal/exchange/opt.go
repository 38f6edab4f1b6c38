package exchange

import (
	"bytes"
	"encoding/binary"

	"github.com/dnsrelay/dnsrelay/wire"
)

const (
	// The offsets of a header's record counts.
	answerCount, authorityCount, additionalCount = 6, 8, 10
	// The offset of the size in an OPT record, and the length up to its options.
	optUDPSize, optSize = 3, 11
)

// onlyOPT returns the offset of the OPT record, if query is one question and that
// record. Any other record may be a signature, so such a query is never edited.
func onlyOPT(query []byte) (opt int, ok bool) {
	const (
		counts      = "\x00\x01\x00\x00\x00\x00\x00\x01"
		optStart    = "\x00\x00\x29" // the root, and type 41
		questionEnd = 5              // the root label, type and class
	)
	if len(query) < wire.HeaderSize || string(query[4:wire.HeaderSize]) != counts {
		return 0, false
	}
	off := wire.HeaderSize
	for off < len(query) && query[off] != 0 {
		off += 1 + int(query[off])
	}
	opt = off + questionEnd
	options := opt + optSize
	return opt, options <= len(query) && string(query[opt:opt+len(optStart)]) == optStart &&
		options+int(binary.BigEndian.Uint16(query[options-2:])) == len(query)
}

// HasOnlyOPT reports whether query is one question and an OPT record.
func HasOnlyOPT(query []byte) bool {
	_, ok := onlyOPT(query)
	return ok
}

// WithoutOPT returns a copy of query without EDNS, or query itself unless [HasOnlyOPT].
func WithoutOPT(query []byte) []byte {
	opt, ok := onlyOPT(query)
	if !ok {
		return query
	}
	plain := bytes.Clone(query[:opt])
	clear(plain[additionalCount:wire.HeaderSize])
	return plain
}

// OfferStreamSize makes query offer the largest size that a stream carries. The
// offer should count only over UDP, but some servers, and proxies in front of a
// UDP server, truncate to it anyway.
func OfferStreamSize(query []byte) {
	if opt, ok := onlyOPT(query); ok {
		binary.BigEndian.PutUint16(query[opt+optUDPSize:], wire.MaxSize)
	}
}

// An OPTPlace says where a reply has its OPT record.
type OPTPlace uint8

// The places of an OPT record.
const (
	NoOPT OPTPlace = iota
	AdditionalOPT
	// MisplacedOPT comes from a server that appends its answer to the whole query.
	MisplacedOPT
)

// FindOPT returns the place of the OPT record in reply, which r has parsed.
func FindOPT(reply []byte, r *wire.Response) OPTPlace {
	count := func(offset int) int { return int(binary.BigEndian.Uint16(reply[offset:])) }
	// Records leaves out the OPT, so it is where the header counts one more.
	records, before := r.Records(), count(answerCount)+count(authorityCount)
	switch {
	case r.Truncated() || len(records) == before+count(additionalCount):
		return NoOPT
	case before > len(records) || before > 0 && records[before-1].Section == wire.AdditionalSection:
		return MisplacedOPT
	}
	return AdditionalOPT
}

// IsEcho reports whether reply is just query sent back, with at most a code set. A
// resolver's own reply can hold the same records, but it sets RA and clears AD.
func IsEcho(query, reply []byte) bool {
	const flags, ra, ad = 3, 0x80, 0x20
	if len(reply) != len(query) || reply[flags]&ra != 0 && reply[flags]&ad == 0 {
		return false
	}
	sent := bytes.Clone(query)
	OfferStreamSize(sent) // as it may have gone over a stream
	return bytes.Equal(reply[flags+1:], query[flags+1:]) || bytes.Equal(reply[flags+1:], sent[flags+1:])
}
