//go:build unix

package server

import "syscall"

const (
	errInUse      = syscall.EADDRINUSE
	errDenied     = syscall.EACCES
	errNoAddress  = syscall.EADDRNOTAVAIL
	errNoFamily   = syscall.EAFNOSUPPORT
	errNoProtocol = syscall.EPROTONOSUPPORT
	errNoFiles    = syscall.EMFILE
)
