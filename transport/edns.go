package transport

import (
	"context"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/dnsrelay/dnsrelay/transport/internal/exchange"
	"github.com/dnsrelay/dnsrelay/wire"
)

// sendWithEDNSFallback asks again without EDNS after a FORMERR.
func (u *Upstream) sendWithEDNSFallback(ctx, abort context.Context, query []byte) ([]byte, error) {
	reply, err := u.send(ctx, abort, query)
	if isFormErr(reply, err) {
		// A server that predates EDNS replies FORMERR to it (RFC 6891, section 7).
		if plain := withoutEDNS(query); plain != nil {
			return u.send(ctx, abort, plain)
		}
	}
	return reply, err
}

func isFormErr(reply []byte, err error) bool {
	if err != nil {
		return errors.Is(err, exchange.RcodeError(wire.FormErr))
	}
	return wire.Rcode(reply[3]&0xf) == wire.FormErr
}

// withoutEDNS returns a copy of query cut after its question, or nil if that changes nothing.
func withoutEDNS(query []byte) []byte {
	const typeAndClassSize, recordCountsOffset = 4, 6
	var q wire.Query
	if !q.Parse(query) || binary.BigEndian.Uint16(query[wire.HeaderSize-2:]) == 0 || len(q.Question().Name) == 0 {
		return nil
	}
	plain := slices.Clone(query[:wire.HeaderSize+len(q.Question().Name)+typeAndClassSize])
	clear(plain[recordCountsOffset:wire.HeaderSize])
	return plain
}
