package exchange

import (
	"encoding/binary"

	"github.com/dnsrelay/dnsrelay/wire"
)

const (
	// PaddingBlock is the size to a multiple of which queries are padded (RFC 8467).
	PaddingBlock  = 128
	paddingOption = 12 // RFC 7830
	optionHeader  = 4  // code, length
)

// Pad returns a copy of query that is a multiple of PaddingBlock long, so
// that its size does not give the name away. A query is left as it is if it has
// padding already, has no EDNS to carry any, or has other records, which may
// be a signature.
func Pad(query []byte) []byte {
	size := (len(query) + optionHeader + PaddingBlock - 1) / PaddingBlock * PaddingBlock
	msg := make([]byte, size)
	copy(msg, query)
	options, ok := paddableOptions(query)
	if !ok || size > wire.MaxSize {
		return msg[:len(query)]
	}
	binary.BigEndian.PutUint16(msg[options-2:], uint16(size-options))
	binary.BigEndian.PutUint16(msg[len(query):], paddingOption)
	binary.BigEndian.PutUint16(msg[len(query)+2:], uint16(size-len(query)-optionHeader))
	return msg
}

// PadWithZeroID returns a padded copy of query as DoH and DoQ send it: with ID 0,
// and the offer of [OfferStreamSize].
func PadWithZeroID(query []byte) []byte {
	msg := Pad(query)
	clear(msg[:2])
	OfferStreamSize(msg)
	return msg
}

// paddableOptions returns the offset of the EDNS options, if query is one
// question and an OPT record without padding.
func paddableOptions(query []byte) (options int, ok bool) {
	opt, ok := onlyOPT(query)
	if !ok {
		return 0, false
	}
	options = opt + optSize
	off := options
	for off+optionHeader <= len(query) {
		if binary.BigEndian.Uint16(query[off:]) == paddingOption {
			return 0, false
		}
		off += optionHeader + int(binary.BigEndian.Uint16(query[off+2:]))
	}
	return options, off == len(query)
}
