package udpio

import (
	"unsafe"

	"golang.org/x/sys/windows"
)

var (
	packetInfo4 = packetInfo{
		level: windows.IPPROTO_IP, option: windows.IP_PKTINFO, kind: windows.IP_PKTINFO,
		size: int(unsafe.Sizeof(windows.IN_PKTINFO{})),
	}
	packetInfo6 = packetInfo{
		level: windows.IPPROTO_IPV6, option: windows.IPV6_PKTINFO, kind: windows.IPV6_PKTINFO,
		size: int(unsafe.Sizeof(windows.IN6_PKTINFO{})),
	}
)

const (
	headerSize = int(unsafe.Sizeof(windows.WSACMSGHDR{}))
	alignment  = int(unsafe.Alignof(windows.WSACMSGHDR{}))
)

func enableOption(fd uintptr, level, option int) error {
	return windows.SetsockoptInt(windows.Handle(fd), level, option, 1)
}

func parseControlMessage(control []byte) (level, kind int, data []byte) {
	if len(control) < headerSize {
		return 0, 0, nil
	}
	h := (*windows.WSACMSGHDR)(unsafe.Pointer(&control[0]))
	return int(h.Level), int(h.Type), control[headerSize:]
}

func putControlMessage(buf *controlBuffer, info *packetInfo) (control, data []byte) {
	length := headerSize + info.size
	h := (*windows.WSACMSGHDR)(unsafe.Pointer(buf))
	h.Len, h.Level, h.Type = uintptr(length), int32(info.level), int32(info.kind)
	return buf.bytes[:(length+alignment-1)&^(alignment-1)], buf.bytes[headerSize:]
}
