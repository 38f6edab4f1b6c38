package udpio

import (
	"encoding/binary"
	"net/netip"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

const canBatch = true

// mmsghdr is the kernel's struct of that name.
type mmsghdr struct {
	unix.Msghdr
	length uint32
}

// A slot holds the structures that one mmsghdr points to.
type slot struct {
	iov     unix.Iovec
	addr    sockaddr
	control controlBuffer
}

// mmsg calls recvmmsg or sendmmsg. With MSG_DONTWAIT the call cannot block, so it is made
// as a raw system call, which skips the Go scheduler's bookkeeping.
func mmsg(call, fd uintptr, hdrs []mmsghdr) (int, unix.Errno) {
	for {
		n, _, errno := unix.RawSyscall6(call, fd, uintptr(unsafe.Pointer(&hdrs[0])), uintptr(len(hdrs)), unix.MSG_DONTWAIT, 0, 0)
		switch errno {
		case 0:
			return int(n), 0
		case unix.EINTR:
		default:
			return 0, errno
		}
	}
}

type batchReader struct {
	hdrs  [BatchSize]mmsghdr
	slots [BatchSize]slot
	data  [BatchSize][]byte

	receive func(fd uintptr) bool // built once, since a closure for each call would allocate
	n       int
	errno   unix.Errno
}

func (r *batchReader) init(buf []byte, size int) {
	for i := range r.hdrs {
		h, s := &r.hdrs[i], &r.slots[i]
		r.data[i] = buf[i*size : (i+1)*size : (i+1)*size]
		s.iov.Base = &r.data[i][0]
		s.iov.SetLen(size)
		h.Iov, h.Iovlen = &s.iov, 1
		h.Name, h.Control = s.addr.pointer(), &s.control.bytes[0]
		h.resetLengths()
	}
	r.receive = func(fd uintptr) bool {
		r.n, r.errno = mmsg(unix.SYS_RECVMMSG, fd, r.hdrs[:])
		return r.errno != unix.EAGAIN
	}
}

// resetLengths restores the capacities, which the kernel overwrites with what it used.
func (h *mmsghdr) resetLengths() {
	h.Namelen = unix.SizeofSockaddrInet6
	h.SetControllen(controlSize)
}

func (r *batchReader) read(c *Conn, msgs []Message) (int, error) {
	if err := c.raw.Read(r.receive); err != nil {
		return 0, err
	}
	if r.errno != 0 {
		return 0, os.NewSyscallError("recvmmsg", r.errno)
	}
	return len(r.unpack(c, msgs)), nil
}

func (r *batchReader) serve(c *Conn, msgs []Message, handle func([]Message)) error {
	next := func(fd uintptr) (done bool) {
		if !r.receive(fd) {
			return false
		}
		if r.errno == 0 {
			handle(r.unpack(c, msgs))
		}
		// A batch with room to spare has emptied the socket, so wait for the poller
		// rather than make one more call to learn that.
		return r.errno != 0 || r.n == BatchSize
	}
	for {
		if err := c.raw.Read(next); err != nil {
			return err
		}
		if r.errno != 0 {
			return os.NewSyscallError("recvmmsg", r.errno)
		}
	}
}

// unpack fills msgs with what was last received.
func (r *batchReader) unpack(c *Conn, msgs []Message) []Message {
	for i := range r.n {
		h, s, m := &r.hdrs[i], &r.slots[i], &msgs[i]
		*m = Message{Data: r.data[i][:h.length]}
		if !c.connected {
			m.Peer.remote, m.Peer.ifIndex = s.addr.get()
		}
		if c.wildcard {
			m.Peer.parseControl(s.control.bytes[:h.Controllen])
		}
		h.resetLengths()
	}
	return msgs[:r.n]
}

type batchWriter struct {
	hdrs  [BatchSize]mmsghdr
	slots [BatchSize]slot

	send   func(fd uintptr) // built once, since a closure for each call would allocate
	unsent []mmsghdr
	err    error
}

func (w *batchWriter) write(c *Conn, msgs []Message) error {
	for i := range msgs {
		h, s, m := &w.hdrs[i], &w.slots[i], &msgs[i]
		s.iov.Base = unsafe.SliceData(m.Data)
		s.iov.SetLen(len(m.Data))
		h.Msghdr = unix.Msghdr{Iov: &s.iov, Iovlen: 1}
		if !c.connected {
			h.Name, h.Namelen = s.addr.pointer(), s.addr.set(m.Peer.remote, m.Peer.ifIndex)
		}
		if m.Peer.local.IsValid() {
			h.Control = &s.control.bytes[0]
			h.SetControllen(len(m.Peer.putControl(&s.control)))
		}
	}
	if w.send == nil {
		w.send = w.sendAll
	}
	w.unsent, w.err = w.hdrs[:len(msgs)], nil
	// RawConn.Write would make concurrent senders take turns. Control does not, and the
	// kernel allows concurrent sends on a UDP socket.
	if err := c.raw.Control(w.send); err != nil {
		return err
	}
	return w.err
}

func (w *batchWriter) sendAll(fd uintptr) {
	for len(w.unsent) > 0 {
		n, errno := mmsg(unix.SYS_SENDMMSG, fd, w.unsent)
		if errno == unix.EAGAIN {
			return
		}
		if errno != 0 && w.err == nil {
			w.err = os.NewSyscallError("sendmmsg", errno)
		}
		// sendmmsg stops before a message that it cannot send, and returns an error only
		// if that was the first. In that case, skip the message.
		w.unsent = w.unsent[max(n, 1):]
	}
}

// A sockaddr holds the kernel's address of either family.
type sockaddr unix.RawSockaddrInet6

func (sa *sockaddr) pointer() *byte { return (*byte)(unsafe.Pointer(sa)) }

func (sa *sockaddr) inet4() *unix.RawSockaddrInet4 {
	return (*unix.RawSockaddrInet4)(unsafe.Pointer(sa))
}

// port returns the two bytes of the port, which have the same offset in both families.
func (sa *sockaddr) port() []byte { return (*[2]byte)(unsafe.Pointer(&sa.Port))[:] }

func (sa *sockaddr) get() (addr netip.AddrPort, ifIndex uint32) {
	port := binary.BigEndian.Uint16(sa.port())
	if sa.Family == unix.AF_INET {
		return netip.AddrPortFrom(netip.AddrFrom4(sa.inet4().Addr), port), 0
	}
	return netip.AddrPortFrom(netip.AddrFrom16(sa.Addr), port), sa.Scope_id
}

func (sa *sockaddr) set(addr netip.AddrPort, ifIndex uint32) (size uint32) {
	if ip := addr.Addr(); ip.Is4() {
		*sa.inet4() = unix.RawSockaddrInet4{Family: unix.AF_INET, Addr: ip.As4()}
		size = unix.SizeofSockaddrInet4
	} else {
		*sa = sockaddr{Family: unix.AF_INET6, Addr: ip.As16(), Scope_id: ifIndex}
		size = unix.SizeofSockaddrInet6
	}
	binary.BigEndian.PutUint16(sa.port(), addr.Port())
	return size
}
