//go:build unix

package socket

import (
	"cmp"
	"syscall"

	"golang.org/x/sys/unix"
)

// sharePort lets the sockets of several upstreams bind one port. Each is
// connected, and so gets only its own server's datagrams. Unlike SO_REUSEADDR,
// the option does not open the port to other users.
func sharePort(_, _ string, conn syscall.RawConn) error {
	var optErr error
	err := conn.Control(func(fd uintptr) {
		optErr = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_REUSEPORT, 1)
	})
	return cmp.Or(err, optErr)
}
