package resolvconf

import (
	"encoding/json"
	"fmt"
	"net/netip"
)

// "system-dns enable" keeps an undo record, from which the relay learns the servers
// that it replaced. This is the part of it on which the two agree.
const (
	UndoFile    = "undo.json" // in [UndoDir]
	UndoVersion = 1
	MaxUndoSize = 1 << 20
	// PlainFileMethod is the method for a resolv.conf that no known program manages.
	PlainFileMethod = "resolv.conf"
)

// UndoDir returns the directory of the undo record on a Unix system.
func UndoDir(goos string) string {
	if goos == "linux" {
		return "/var/lib/dnsrelay-system-dns"
	}
	return "/var/db/dnsrelay-system-dns"
}

// Replaced are the system's settings as they were before it was pointed at the relay.
type Replaced struct {
	Version int          `json:"version"`
	Method  string       `json:"method"`
	Servers []netip.Addr `json:"servers"`
	Search  []string     `json:"search"`
}

// ParseUndoRecord returns the settings that an undo record says were replaced.
func ParseUndoRecord(text []byte) (r Replaced, err error) {
	if err := json.Unmarshal(text, &r); err != nil {
		return Replaced{}, err
	}
	if r.Version < 1 || r.Version > UndoVersion {
		return Replaced{}, fmt.Errorf("it has version %d, and this dnsrelay reads 1 to %d", r.Version, UndoVersion)
	}
	return r, nil
}

// IsResolvedStub reports whether systemd-resolved listens at addr.
func IsResolvedStub(addr netip.Addr) bool {
	return addr == netip.AddrFrom4([4]byte{127, 0, 0, 53}) || addr == netip.AddrFrom4([4]byte{127, 0, 0, 54})
}
