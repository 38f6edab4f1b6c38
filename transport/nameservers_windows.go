package transport

import (
	"errors"
	"net/netip"
	"strconv"
	"unsafe"

	"golang.org/x/sys/windows"
)

// Windows lists addresses in this range for an adapter that has no IPv6 name server.
var placeholderServers = netip.MustParsePrefix("fec0::/10")

func systemNameServers() []netip.Addr {
	var servers []netip.Addr
	for adapter := firstAdapter(); adapter != nil; adapter = adapter.Next {
		if adapter.OperStatus != windows.IfOperStatusUp {
			continue
		}
		for server := adapter.FirstDnsServerAddress; server != nil; server = server.Next {
			ip, ok := netip.AddrFromSlice(server.Address.IP())
			if !ok || placeholderServers.Contains(ip) {
				continue
			}
			if ip.Is6() && ip.IsLinkLocalUnicast() {
				ip = ip.WithZone(strconv.FormatUint(uint64(adapter.Ipv6IfIndex), 10))
			}
			servers = append(servers, ip)
		}
	}
	return servers
}

// firstAdapter returns the head of the system's list, or nil if it cannot be had.
func firstAdapter() *windows.IpAdapterAddresses {
	size := uint32(16 << 10)
	for range 3 { // the list may grow between calls
		buf := make([]uint64, size/8+1)
		first := (*windows.IpAdapterAddresses)(unsafe.Pointer(&buf[0]))
		err := windows.GetAdaptersAddresses(windows.AF_UNSPEC, 0, 0, first, &size)
		if err == nil {
			return first
		}
		if !errors.Is(err, windows.ERROR_BUFFER_OVERFLOW) {
			break
		}
	}
	return nil
}
