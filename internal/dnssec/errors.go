package dnssec

import (
	"errors"
	"fmt"
)

// A bogusError is the verdict that data should be signed and is not, or not rightly.
// Any other error is an outage, and says nothing of the data.
type bogusError struct {
	code       uint16 // of an Extended Error
	text       string
	overBudget bool // it holds for this validation alone

	// These are set once it is known in which reply the fault lies.
	placed   bool
	upstream string
	unsigned bool // that reply has no signature at all
	filtered bool // it looks as a filter's does
	atAnchor bool // the fault is in the keys of a trust anchor
}

func (e *bogusError) Error() string { return e.text }

func bogus(code uint16, format string, args ...any) *bogusError {
	return &bogusError{code: code, text: fmt.Sprintf(format, args...)}
}

// isFinal reports whether err ends a validation, where a verdict on one
// record or signer would let it try the next.
func isFinal(err error) bool {
	verdict, ok := errors.AsType[*bogusError](err)
	return err != nil && (!ok || verdict.overBudget)
}

// blame notes that a verdict is about m, unless it is about a reply further up the chain.
func blame(err error, m *message) error {
	if verdict, ok := errors.AsType[*bogusError](err); ok && !verdict.placed {
		verdict.placed, verdict.upstream = true, m.upstream
		verdict.unsigned, verdict.filtered = !m.hasSignatures(), looksFiltered(m)
	}
	return err
}
