//go:build unix

package udpio

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

var packetInfo6 = packetInfo{
	level: unix.IPPROTO_IPV6, option: unix.IPV6_RECVPKTINFO, kind: unix.IPV6_PKTINFO,
	size: unix.SizeofInet6Pktinfo,
}

func enableOption(fd uintptr, level, option int) error {
	return unix.SetsockoptInt(int(fd), level, option, 1)
}

func parseControlMessage(control []byte) (level, kind int, data []byte) {
	if len(control) < unix.CmsgLen(0) {
		return 0, 0, nil
	}
	h := (*unix.Cmsghdr)(unsafe.Pointer(&control[0]))
	return int(h.Level), int(h.Type), control[unix.CmsgLen(0):]
}

func putControlMessage(buf *controlBuffer, info *packetInfo) (control, data []byte) {
	h := (*unix.Cmsghdr)(unsafe.Pointer(buf))
	h.Level, h.Type = int32(info.level), int32(info.kind)
	h.SetLen(unix.CmsgLen(info.size))
	return buf.bytes[:unix.CmsgSpace(info.size)], buf.bytes[unix.CmsgLen(0):]
}
