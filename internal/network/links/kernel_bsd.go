//go:build darwin || dragonfly || freebsd || netbsd || openbsd

package links

import (
	"context"
	"net"
	"net/netip"
	"os"
	"slices"
	"syscall"

	rib "golang.org/x/net/route"
)

func readInterfaces() (interfaces, error) {
	all, err := listInterfaces()
	if err != nil {
		return nil, err
	}
	table, err := rib.FetchRIB(syscall.AF_UNSPEC, rib.RIBTypeRoute, 0)
	if err != nil {
		return all, err
	}
	messages, err := rib.ParseRIB(rib.RIBTypeRoute, table)
	for _, message := range messages {
		if m, ok := message.(*rib.RouteMessage); ok {
			if i, r := all.numbered(m.Index), toRoute(m); i != nil && r.to.IsValid() {
				i.routes = append(i.routes, r)
			}
		}
	}
	return all, err
}

// toRoute returns the zero route for a neighbour's entry, and for the default routes
// with which macOS gives each of its own idle tunnels a link-local gateway.
func toRoute(m *rib.RouteMessage) route {
	if len(m.Addrs) <= syscall.RTAX_NETMASK {
		return route{}
	}
	dst, gateway := ribAddr(m.Addrs[syscall.RTAX_DST]), ribAddr(m.Addrs[syscall.RTAX_GATEWAY])
	bits, _ := net.IPMask(ribAddr(m.Addrs[syscall.RTAX_NETMASK]).AsSlice()).Size()
	if isHostRoute(m) || gateway == netip.AddrFrom16([16]byte{0xfe, 0x80}) {
		return route{}
	}
	return route{to: netip.PrefixFrom(dst, bits), gateway: gateway}
}

func isHostRoute(m *rib.RouteMessage) bool { return m.Flags&syscall.RTF_HOST != 0 }

func ribAddr(addr rib.Addr) netip.Addr {
	switch a := addr.(type) {
	case *rib.Inet4Addr:
		return netip.AddrFrom4(a.IP)
	case *rib.Inet6Addr:
		return netip.AddrFrom16(a.IP)
	}
	return netip.Addr{}
}

// watchInterfaces calls notify when a link, an address or a route changes, until ctx ends.
func watchInterfaces(ctx context.Context, notify func()) error {
	syscall.ForkLock.RLock()
	fd, err := syscall.Socket(syscall.AF_ROUTE, syscall.SOCK_RAW, syscall.AF_UNSPEC)
	if err == nil {
		syscall.CloseOnExec(fd)
	}
	syscall.ForkLock.RUnlock()
	if err != nil {
		return err
	}
	if err := syscall.SetNonblock(fd, true); err != nil { // so that Close ends a Read
		_ = syscall.Close(fd)
		return err
	}
	socket := os.NewFile(uintptr(fd), "routing socket")
	context.AfterFunc(ctx, func() { _ = socket.Close() })
	buf := make([]byte, 4096)
	go relayEvents(ctx, notify, func() (bool, error) {
		n, err := socket.Read(buf)
		if err != nil {
			return false, err
		}
		messages, err := rib.ParseRIB(rib.RIBTypeRoute, buf[:n])
		return err != nil || slices.ContainsFunc(messages, isNews), nil
	})
	return nil
}

// isNews leaves out the messages that ordinary traffic causes.
func isNews(message rib.Message) bool {
	switch m := message.(type) {
	case *rib.RouteMessage:
		return !isHostRoute(m) && (m.Type == syscall.RTM_ADD || m.Type == syscall.RTM_DELETE || m.Type == syscall.RTM_CHANGE)
	case *rib.InterfaceMulticastAddrMessage:
		return false
	}
	return true
}
