package devices

import "net/netip"

// neighbours is the system's table of the MACs on its links (ARP and NDP).
type neighbours interface {
	// onLink reports whether addr could be in the table. It takes no lock.
	onLink(addr netip.Addr) bool
	// solicit has the system look for addr, and does not wait.
	solicit(addr netip.Addr)
	// updates has the whole table ready from the start.
	updates() <-chan neighbourUpdate
}

type neighbourUpdate struct {
	whole   bool // it replaces all before it
	entries []neighbour
}

type neighbour struct {
	addr netip.Addr
	mac  string // empty if it has gone
}

// noNeighbours stands in where the table cannot be read.
type noNeighbours struct{}

func (noNeighbours) onLink(netip.Addr) bool          { return false }
func (noNeighbours) solicit(netip.Addr)              {}
func (noNeighbours) updates() <-chan neighbourUpdate { return nil }
