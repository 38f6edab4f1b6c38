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
