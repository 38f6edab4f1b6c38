package loop

import (
	"context"
	"errors"
)

// ErrSentBack is the error, or is wrapped by the error, of a query that was held
// back because of its mark. It says nothing against the server's health.
var ErrSentBack = errors.New("the query came from the network's name server, and is not sent back to it")

// CopyMark returns ctx with the mark of original, if that has one. It is for a copy
// of a query that outlives the query's own context.
func CopyMark(ctx, original context.Context) context.Context {
	if sender := original.Value(senderKey{}); sender != nil {
		return context.WithValue(ctx, senderKey{}, sender)
	}
	return ctx
}
