//go:build unix

package nat64

import "syscall"

// noRoute lists the errors of a machine that has no route to an address, no
// address of its own in that family, or not even the family.
var noRoute = []error{syscall.ENETUNREACH, syscall.EHOSTUNREACH, syscall.EADDRNOTAVAIL, syscall.EAFNOSUPPORT}
