package exchange

import (
	"context"
	"errors"
	"net"
	"strings"
)

// NetworkAdvice ends an error whose cause is not known. Users see our errors,
// so they have the form "cause; what to do".
const NetworkAdvice = "check the network, or choose another upstream"

// A badReplyError says that the server responded, but not with a usable reply.
type badReplyError struct{ error }

func (e badReplyError) Unwrap() error { return e.error }

// ServerResponded marks the error for packages that cannot import this one.
func (badReplyError) ServerResponded() {}

// BadReply marks err as the fault of a response. The connection works, so
// sending the query again would not help.
func BadReply(err error) error { return badReplyError{err} }

// IsBadReply reports whether err was marked by [BadReply].
func IsBadReply(err error) bool {
	_, ok := errors.AsType[badReplyError](err)
	return ok
}

// ErrUnprocessed is wrapped by the error of a query that the server is known not
// to have acted on. It may go again, however often that happens.
var ErrUnprocessed = errors.New("the server did not take the query")

// A throttledError is a bad reply that asks for fewer queries.
type throttledError struct{ error }

func (e throttledError) Unwrap() error { return e.error }

// Throttled is [BadReply] for a server that asks for fewer queries. It says nothing
// against the connection, and a new one would only add to the server's load.
func Throttled(err error) error { return throttledError{BadReply(err)} }

// IsThrottled reports whether err was marked by [Throttled].
func IsThrottled(err error) bool {
	_, ok := errors.AsType[throttledError](err)
	return ok
}

type explainedError struct {
	text  string
	cause error
}

func (e *explainedError) Error() string { return e.text }
func (e *explainedError) Unwrap() error { return e.cause }

// Explain returns an error that wraps cause, but shows only text.
func Explain(text string, cause error) error { return &explainedError{text, cause} }

// Describe returns the text of err, and a more helpful one for the standard
// errors that say little by themselves.
func Describe(err error) string {
	switch err { //nolint:errorlint // an error that wraps one of these has its own text
	case context.DeadlineExceeded:
		return "no reply in time; " + NetworkAdvice
	case net.ErrClosed:
		return "the transport is closed"
	}
	return err.Error()
}

// Cause is [Describe] without the advice, for an error that gives its own.
func Cause(err error) string {
	cause, _, _ := strings.Cut(Describe(err), "; ")
	return cause
}
