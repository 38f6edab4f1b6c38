package server

import "golang.org/x/sys/windows"

const (
	errInUse      = windows.WSAEADDRINUSE
	errDenied     = windows.WSAEACCES
	errNoAddress  = windows.WSAEADDRNOTAVAIL
	errNoFamily   = windows.WSAEAFNOSUPPORT
	errNoProtocol = windows.WSAEPROTONOSUPPORT
	errNoFiles    = windows.WSAEMFILE
)

// connLimit is fixed, as Windows sets a process no limit on sockets.
func connLimit() int { return maxConns }
