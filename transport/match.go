package transport

import (
	"errors"
	"sync"

	"github.com/dnsrelay/dnsrelay/wire"
)

// errMismatch marks a message that is not the reply being waited for.
var errMismatch = errors.New("the reply is malformed or answers another question")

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
	r := responses.Get().(*wire.Response)
	defer responses.Put(r)
	switch {
	case r.Parse(reply) != nil:
		return errMismatch
	case r.Answers(query):
		return nil
	case r.HasQuestion() || r.Rcode().IsAnswer():
		// Without its question, an answer could be about any name.
		return errMismatch
	}
	return bareError(r.Rcode())
}
