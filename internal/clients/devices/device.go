// Package devices knows the machines that ask: which addresses belong together, and their names.
package devices

import (
	"net/netip"
	"slices"
)

// A Device is one machine. It never changes.
type Device struct {
	// MAC is in lower case with colons, or empty if it is not known.
	MAC string
	// Addrs have no zone. Without a MAC there is exactly one. No two devices share any.
	Addrs []netip.Addr
	// HostName is what it told the DHCP server, if anything.
	HostName string
	// Name is HostName, or else its name in a table or from a PTR query, or empty.
	Name string
}

// Key identifies the device: by its MAC, or else by its address.
func (d Device) Key() string {
	if d.MAC != "" {
		return d.MAC
	}
	return d.Addrs[0].String()
}

func (d Device) equal(other Device) bool {
	return d.MAC == other.MAC && d.HostName == other.HostName && d.Name == other.Name && slices.Equal(d.Addrs, other.Addrs)
}
