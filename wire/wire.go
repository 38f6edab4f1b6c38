// Package wire works on DNS messages as bytes. Parsing a query and appending
// its reply allocate nothing.
//
// It is not a codec. It parses a client's [Query], finds the boundaries of the
// records in an upstream's [Response], holds a packed [Answer], and appends
// the reply that one client should see.
package wire

import (
	"encoding/binary"
	"errors"
	"strconv"
)

// Sizes of messages, in bytes.
const (
	// HeaderSize is the size of the fixed header that starts every message.
	HeaderSize = 12
	// UDPSize is the largest datagram sent or asked for. It crosses any IPv6
	// path without fragments.
	UDPSize = 1232
	// MaxQuerySize is the largest query accepted.
	MaxQuerySize = 4096
	// MaxSize is the largest message that a stream can carry.
	MaxSize = 65535

	classicUDPSize    = 512
	questionFixedSize = 4  // type, class
	recordFixedSize   = 10 // type, class, TTL, data length
	optionFixedSize   = 4  // code, length
	optSize           = 1 + recordFixedSize
)

// Bits of the header's flag word, and of the OPT record's.
const (
	flagQR     = 1 << 15
	opcodeBits = 0xf << 11
	flagAA     = 1 << 10
	flagTC     = 1 << 9
	flagRD     = 1 << 8
	flagRA     = 1 << 7
	flagAD     = 1 << 5
	flagCD     = 1 << 4
	rcodeBits  = 0xf

	flagDO = 1 << 15
)

const classIN = 1

// ErrMalformed is returned for bytes that are not a well-framed message.
var ErrMalformed = errors.New("malformed DNS message")

var be = binary.BigEndian

// A Type is the type of a record or a question.
type Type uint16

// The types that a forwarder treats specially.
const (
	TypeA     Type = 1
	TypeNS    Type = 2
	TypeCNAME Type = 5
	TypeSOA   Type = 6
	TypePTR   Type = 12
	TypeAAAA  Type = 28
	TypeDNAME Type = 39
	TypeDS    Type = 43
	TypeRRSIG Type = 46
	TypeNSEC  Type = 47
	TypeNSEC3 Type = 50
	TypeANY   Type = 255

	typeOPT  Type = 41
	typeIXFR Type = 251
	typeAXFR Type = 252
)

// An Rcode is a response code, with the upper bits that EDNS adds.
type Rcode uint16

// Response codes.
const (
	NoError  Rcode = 0
	FormErr  Rcode = 1
	ServFail Rcode = 2
	NXDomain Rcode = 3
	NotImp   Rcode = 4
	Refused  Rcode = 5
	YXDomain Rcode = 6
	BadVers  Rcode = 16
)

// IsAnswer reports whether the code says something of the name, rather than of
// the server. YXDOMAIN does: a DNAME made the name too long (RFC 6672).
func (r Rcode) IsAnswer() bool { return r == NoError || r == NXDomain || r == YXDomain }

var rcodeNames = [...]string{
	NoError: "NOERROR", FormErr: "FORMERR", ServFail: "SERVFAIL", NXDomain: "NXDOMAIN",
	NotImp: "NOTIMP", Refused: "REFUSED", YXDomain: "YXDOMAIN", BadVers: "BADVERS",
}

// String returns the code's usual name, such as "NXDOMAIN".
func (r Rcode) String() string {
	if int(r) < len(rcodeNames) && rcodeNames[r] != "" {
		return rcodeNames[r]
	}
	return "RCODE" + strconv.Itoa(int(r))
}
