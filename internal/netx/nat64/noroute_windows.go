package nat64

import (
	"syscall"

	"golang.org/x/sys/windows"
)

// noRoute lists the errors of a machine that has no route to an address, no
// address of its own in that family, or not even the family. ConnectEx may report
// the first under its Win32 codes, and an injected dialer under the portable one.
var noRoute = []error{
	windows.WSAENETUNREACH, windows.WSAEHOSTUNREACH, windows.WSAEADDRNOTAVAIL, windows.WSAEAFNOSUPPORT,
	windows.ERROR_NETWORK_UNREACHABLE, windows.ERROR_HOST_UNREACHABLE, syscall.ENETUNREACH,
}
