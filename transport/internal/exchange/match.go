package exchange

import (
	"errors"
	"sync"

	"github.com/dnsrelay/dnsrelay/wire"
)

// The flags in the third byte of a header.
const (
	FlagsByte    = 2
	replyBit     = 0x80
	opcodeBits   = 0x78
	TruncatedBit = 0x02
)

// The ways in which a message fails to be the reply to a query.
var (
	ErrMismatch  = errors.New("the message is not a reply to the question")
	ErrMalformed = errors.New("the reply is malformed")
	ErrTruncated = errors.New("the reply is truncated")
	ErrNotAReply = BadReply(errors.New("the response is not a DNS reply to the question"))
)

// An RcodeError is the error code of a reply that has no question section.
type RcodeError wire.Rcode

func (e RcodeError) Error() string {
	return "the server turned the query down with " + wire.Rcode(e).String()
}

// ServerResponded marks the error as [BadReply] does.
func (RcodeError) ServerResponded() {}

// Responses pools the record lists that parsing needs, so that checking a
// reply allocates nothing.
var Responses = sync.Pool{New: func() any { return new(wire.Response) }}

// Match returns nil if reply answers query. It does not compare IDs. After
// [ErrMismatch] the caller should keep waiting; any other error fails the attempt.
func Match(query, reply []byte) error {
	if len(reply) < wire.HeaderSize || reply[FlagsByte]&(replyBit|opcodeBits) != replyBit {
		return ErrMismatch
	}
	r := Responses.Get().(*wire.Response)
	defer Responses.Put(r)
	malformed := r.Parse(reply) != nil
	switch asked := r.Answers(query); {
	case asked && malformed:
		return ErrMalformed
	case asked:
		return nil
	case r.HasQuestion():
		return ErrMismatch
	case r.Truncated():
		return ErrTruncated
	case malformed || r.Rcode().IsAnswer():
		// Without its question, an answer could be about any name.
		return ErrMismatch
	}
	return RcodeError(r.Rcode())
}

// SoleReply checks a reply that came on the query's own stream, where no other
// can follow and so a mismatch is an error. It restores the query's ID.
func SoleReply(query, reply []byte) ([]byte, error) {
	if err := Match(query, reply); errors.Is(err, ErrMismatch) {
		return nil, ErrNotAReply
	} else if err != nil {
		return nil, BadReply(err)
	}
	copy(reply, query[:2])
	return reply, nil
}
