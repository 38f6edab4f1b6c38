package server

// connLimit is fixed, as Windows sets a process no limit on sockets.
func connLimit() int { return maxConns }
