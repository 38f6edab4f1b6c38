package socket

import (
	"errors"
	"io"
	"net"
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A rawTCPConn reads and writes with raw system calls, which is safe as the socket never
// blocks. Package net announces each call to the scheduler, and on an idle relay that
// wakes the runtime's monitor thread, which costs more than the call.
type rawTCPConn struct {
	net.Conn
	raw         syscall.RawConn
	read, write transfer
}

// A transfer is one direction of a connection, for one goroutine at a time.
type transfer struct {
	try   func(fd uintptr) (done bool) // built once, since a closure for each call would allocate
	buf   []byte
	n     int
	errno unix.Errno
}

// withRawCalls returns stream for one reader and one writer.
func withRawCalls(stream net.Conn) net.Conn {
	tcp, ok := stream.(*net.TCPConn)
	if !ok {
		return stream
	}
	raw, err := tcp.SyscallConn()
	if err != nil {
		return stream
	}
	c := &rawTCPConn{Conn: stream, raw: raw}
	c.read.init(unix.SYS_READ)
	c.write.init(unix.SYS_WRITE)
	return c
}

func (t *transfer) init(call uintptr) {
	t.try = func(fd uintptr) bool {
		for {
			n, _, errno := unix.RawSyscall(call, fd, uintptr(unsafe.Pointer(&t.buf[0])), uintptr(len(t.buf)))
			if t.n, t.errno = int(n), errno; errno != unix.EINTR {
				return errno != unix.EAGAIN
			}
		}
	}
}

func (c *rawTCPConn) Read(b []byte) (int, error) {
	if len(b) == 0 {
		return 0, nil
	}
	c.read.buf = b
	switch err := c.raw.Read(c.read.try); {
	case err != nil:
		return 0, c.explain("read", errors.Unwrap(err))
	case c.read.errno != 0:
		return 0, c.explain("read", os.NewSyscallError("read", c.read.errno))
	case c.read.n == 0:
		return 0, io.EOF
	}
	return c.read.n, nil
}

func (c *rawTCPConn) Write(b []byte) (n int, err error) {
	defer func() { c.write.buf = nil }() // or it would keep a burst's large buffer
	for n < len(b) {
		c.write.buf = b[n:]
		if err := c.raw.Write(c.write.try); err != nil {
			return n, c.explain("write", errors.Unwrap(err))
		}
		if c.write.errno != 0 {
			return n, c.explain("write", os.NewSyscallError("write", c.write.errno))
		}
		n += c.write.n
	}
	return n, nil
}

// explain returns the error that package net would. That of a RawConn says "raw-read".
func (c *rawTCPConn) explain(op string, cause error) error {
	return &net.OpError{Op: op, Net: "tcp", Source: c.LocalAddr(), Addr: c.RemoteAddr(), Err: cause}
}
