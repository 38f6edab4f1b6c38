package transport

import (
	"errors"
	"sync"

	"github.com/dnsrelay/dnsrelay/wire"
)

// The flags in the third byte of a header.
const (
	flagsByte    = 2
	replyBit     = 0x80
	opcodeBits   = 0x78
	truncatedBit = 0x02
)

var (
	// errMismatch marks a message that is not the reply being waited for.
	errMismatch = errors.New("the message is not a reply to the question")

	errMalformedReply = errors.New("the reply is malformed")
	errTruncatedReply = errors.New("the reply is truncated")
	errNotAnAnswer    = badReplyError{errors.New("the response is not a DNS reply to the question")}
)

// A bareError is an error code in a reply that repeats no question.
type bareError wire.Rcode

func (e bareError) Error() string {
	return "the server turned the query down with " + wire.Rcode(e).String()
}

// responses keeps the record lists that parsing needs.
var responses = sync.Pool{New: func() any { return new(wire.Response) }}

// matchReply returns nil if reply answers query, IDs aside. After
// [errMismatch] the wait goes on; any other error fails the attempt.
func matchReply(query, reply []byte) error {
	if len(reply) < wire.HeaderSize || reply[flagsByte]&(replyBit|opcodeBits) != replyBit {
		return errMismatch
	}
	r := responses.Get().(*wire.Response)
	defer responses.Put(r)
	malformed := r.Parse(reply) != nil
	switch asked := r.Answers(query); {
	case asked && malformed:
		return errMalformedReply
	case asked:
		return nil
	case r.HasQuestion():
		return errMismatch
	case r.Truncated():
		return errTruncatedReply
	case malformed || r.Rcode().IsAnswer():
		// Without its question, an answer could be about any name.
		return errMismatch
	}
	return bareError(r.Rcode())
}

// soleReply checks the one reply that a query can get, as on a stream of its
// own, and gives it the query's ID.
func soleReply(query, reply []byte) ([]byte, error) {
	if err := matchReply(query, reply); errors.Is(err, errMismatch) {
		return nil, errNotAnAnswer
	} else if err != nil {
		return nil, badReplyError{err}
	}
	copy(reply, query[:2])
	return reply, nil
}
