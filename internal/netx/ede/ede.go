// Package ede says what an upstream means by the Extended DNS Errors (RFC 8914)
// of a failure: that it could not get the answer, or that it will not give it.
package ede

import (
	"slices"

	"github.com/dnsrelay/dnsrelay/wire"
)

const censored, filtered wire.ErrorCode = 16, 17

// IsBogus reports whether the upstream found the name's signatures bad.
func IsBogus(errs []wire.ExtendedError) bool {
	return !isOutage(errs) && slices.ContainsFunc(errs, func(e wire.ExtendedError) bool { return e.Code.IsDNSSEC() })
}

// IsRejection reports whether the upstream found the name bogus, or blocks it.
func IsRejection(errs []wire.ExtendedError) bool {
	return IsBogus(errs) || IsBlock(errs)
}

// IsBlock reports whether the upstream blocks the name.
func IsBlock(errs []wire.ExtendedError) bool {
	return !isOutage(errs) && has(errs, wire.ErrorBlocked, censored, filtered)
}

// isOutage reports whether the upstream could not reach the name's servers. That
// outweighs any other code: a validator that cannot fetch a zone's keys also
// reports them as missing.
func isOutage(errs []wire.ExtendedError) bool {
	return has(errs, wire.ErrorUnreachable, wire.ErrorNetwork)
}

func has(errs []wire.ExtendedError, codes ...wire.ErrorCode) bool {
	return slices.ContainsFunc(errs, func(e wire.ExtendedError) bool { return slices.Contains(codes, e.Code) })
}
