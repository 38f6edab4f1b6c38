package socket

import (
	"cmp"
	"syscall"
)

// sharePort lets the connected sockets of several upstreams bind one port.
func sharePort(_, _ string, conn syscall.RawConn) error {
	var optErr error
	err := conn.Control(func(fd uintptr) {
		optErr = syscall.SetsockoptInt(syscall.Handle(fd), syscall.SOL_SOCKET, syscall.SO_REUSEADDR, 1)
	})
	return cmp.Or(err, optErr)
}
