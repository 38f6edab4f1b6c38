package server

import (
	"errors"
	"net/netip"
	"runtime"

	"github.com/dnsrelay/dnsrelay/internal/netx/listen"
)

// Try binds addr and frees it at once. Its error is the one that [Listen] would give.
func Try(addr listen.Address) error {
	s, err := bindAll(listen.Endpoints([]listen.Address{addr}))
	if err == nil {
		s.close()
	}
	return err
}

// A Holder is the program that has bound a port, as far as it can be identified.
type Holder struct {
	Name string // empty if it cannot be seen
	PID  int
	// Advice says how to free the port, and Command shows who has it.
	Advice, Command string
}

// HolderOf looks for the holder of an address that is known to be taken. It binds nothing.
func HolderOf(addr netip.AddrPort) Holder {
	h := findHolder(addr)
	h.Advice, h.Command = inUseAdvice(runtime.GOOS, addr.Port(), h), holderCommand(runtime.GOOS, addr.Port())
	return h
}

// IsDenied reports whether an error of [Try] is due to missing privilege.
func IsDenied(err error) bool { return errors.Is(err, errDenied) }

// IsInUse reports whether an error of [Try] says that the port is taken.
func IsInUse(err error) bool { return errors.Is(err, errInUse) }
