//go:build !linux

package socket

import "net"

func withRawCalls(stream net.Conn) net.Conn { return stream }
