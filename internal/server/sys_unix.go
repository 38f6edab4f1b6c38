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

// connLimit leaves half of the process's descriptors to the upstreams.
func connLimit() int {
	var files syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_NOFILE, &files) != nil {
		return maxConns
	}
	return int(min(files.Cur/2, maxConns))
}
