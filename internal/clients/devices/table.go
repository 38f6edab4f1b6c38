package devices

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/clients/leases"
)

// The bounds of a table. Addresses without a MAC are easy to forge, so they have their own.
// A full table takes no more, rather than forget a device that it knows.
const (
	maxBare       = 1024 // addresses without a MAC
	maxMACs       = 1024 // besides those that a lease or a rule names
	maxPerFamily  = 32   // IPv4 or IPv6 addresses of one MAC, besides its leases
	maxAddrs      = 8192
	maxLeases     = 4096
	maxNeighbours = 16384

	// An address is forgotten after this long without a sign of it. Its next query brings it back.
	bareLifetime = 6 * time.Hour
	macLifetime  = 48 * time.Hour
)

// A table is all that is known of addresses. It does no I/O.
type table struct {
	neighbours map[netip.Addr]string // as the system has them now
	leases     leases.Set            // those in force
	named      map[string]bool       // the MACs and addresses that a rule names
	leasedMACs map[string]bool

	addrs map[netip.Addr]*address
	byMAC map[string][]netip.Addr // the keys of addrs that have a MAC
	bare  int

	// changed is set if the devices may be different, and regrouped if that may change whose rules apply.
	changed, regrouped bool
	forgotten          func(netip.Addr)
}

// An address has asked, or belongs to a machine that has.
type address struct {
	mac  string // the last one known, since the system soon drops an idle neighbour
	seen time.Time

	ptrName string
	ptrDue  time.Time
}

func newTable(forgotten func(netip.Addr)) *table {
	return &table{neighbours: map[netip.Addr]string{}, addrs: map[netip.Addr]*address{}, byMAC: map[string][]netip.Addr{}, forgotten: forgotten}
}

// macOf trusts the link over a lease, since a machine can take an address that is not its own.
func (t *table) macOf(addr netip.Addr) string {
	lease := t.leases[addr]
	mac := cmp.Or(t.neighbours[addr], lease.MAC)
	if a := t.addrs[addr]; a != nil {
		mac = cmp.Or(mac, a.mac)
	}
	if mac == "" && t.leasedMACs[lease.DUIDMAC] {
		return lease.DUIDMAC
	}
	return mac
}

// isExpected reports whether a lease or a rule knows of the machine. There is always room for those.
func (t *table) isExpected(addr netip.Addr, mac string) bool {
	_, leased := t.leases[addr]
	return leased || t.leasedMACs[mac] || t.named[mac] || t.named[addr.String()]
}

// asked records a client, and reports whether there was room for it.
func (t *table) asked(addr netip.Addr, now time.Time) bool {
	mac := t.macOf(addr)
	isNewMAC := mac != "" && t.byMAC[mac] == nil
	if !t.put(addr, mac, now) {
		return false
	}
	if isNewMAC {
		t.adoptNeighbours(now)
	}
	return true
}

// put records that addr is at mac, which may be empty.
func (t *table) put(addr netip.Addr, mac string, now time.Time) bool {
	if a := t.addrs[addr]; a != nil && a.mac == mac {
		a.seen = now
		return true
	}
	t.remove(addr)
	full := len(t.addrs) >= maxAddrs || mac == "" && t.bare >= maxBare || mac != "" && t.byMAC[mac] == nil && len(t.byMAC) >= maxMACs
	if full && !t.isExpected(addr, mac) {
		return false
	}
	if mac == "" {
		t.bare++
	} else {
		t.makeRoom(mac, addr.Is4())
		t.byMAC[mac], t.regrouped = append(t.byMAC[mac], addr), true
	}
	t.addrs[addr], t.changed = &address{mac: mac, seen: now}, true
	return true
}

// makeRoom drops the oldest address of a machine that has too many.
func (t *table) makeRoom(mac string, is4 bool) {
	spare := slices.DeleteFunc(slices.Clone(t.byMAC[mac]), func(addr netip.Addr) bool { return addr.Is4() != is4 || t.isExpected(addr, "") })
	if len(spare) >= maxPerFamily {
		t.remove(slices.MinFunc(spare, func(a, b netip.Addr) int { return t.addrs[a].seen.Compare(t.addrs[b].seen) }))
	}
}

func (t *table) remove(addr netip.Addr) {
	a := t.addrs[addr]
	if a == nil {
		return
	}
	if a.mac == "" {
		t.bare--
	} else if t.byMAC[a.mac] = slices.DeleteFunc(t.byMAC[a.mac], func(other netip.Addr) bool { return other == addr }); len(t.byMAC[a.mac]) == 0 {
		delete(t.byMAC, a.mac)
	}
	delete(t.addrs, addr)
	t.changed, t.regrouped = true, t.regrouped || a.mac != ""
	t.forgotten(addr)
}

// setNeighbour takes "" for an address that has left the system's table.
func (t *table) setNeighbour(addr netip.Addr, mac string, now time.Time) {
	if mac == "" {
		delete(t.neighbours, addr)
		return
	}
	if t.neighbours[addr] == "" && len(t.neighbours) >= maxNeighbours {
		return
	}
	t.neighbours[addr] = mac
	if t.addrs[addr] != nil || t.byMAC[mac] != nil || t.isExpected(addr, mac) {
		t.asked(addr, now)
	}
}

// adoptNeighbours adds the addresses that have not asked, since a rule for one covers the whole machine.
func (t *table) adoptNeighbours(now time.Time) {
	for addr, mac := range t.neighbours {
		if t.addrs[addr] == nil && len(t.byMAC[mac]) < maxPerFamily && (t.byMAC[mac] != nil || t.isExpected(addr, mac)) {
			t.put(addr, mac, now)
		}
	}
}

func (t *table) setNamed(keys []string, now time.Time) {
	t.named = map[string]bool{}
	for _, key := range keys {
		t.named[key] = true
	}
	t.adoptNeighbours(now)
}

// setLeases takes the leases of each file. Of two for one address, the later one counts.
func (t *table) setLeases(sets []leases.Set, now time.Time) {
	all := leases.Set{}
	for _, set := range sets {
		for _, addr := range slices.SortedFunc(maps.Keys(set), netip.Addr.Compare) {
			lease := set[addr]
			if other, ok := all[addr]; lease.InForce(now) && (ok && lease.Outlasts(other) || !ok && len(all) < maxLeases) {
				lease.HostName = cleanName(lease.HostName)
				all[addr] = lease
			}
		}
	}
	old := t.leases
	if maps.Equal(all, old) {
		return
	}
	t.leases, t.leasedMACs, t.changed, t.regrouped = all, map[string]bool{}, true, true
	for addr := range old {
		if _, ok := all[addr]; !ok && t.neighbours[addr] == "" {
			t.remove(addr) // only the lease said whose it was
		}
	}
	for _, lease := range all {
		if lease.MAC != "" {
			t.leasedMACs[lease.MAC] = true
		}
	}
	for addr := range all {
		// One without a MAC stays out until it asks, so that its first query can wait for the MAC.
		if mac := t.macOf(addr); mac != "" {
			t.put(addr, mac, now)
		}
	}
	t.adoptNeighbours(now)
}

func (t *table) hasEndedLease(now time.Time) bool {
	for _, lease := range t.leases {
		if !lease.InForce(now) {
			return true
		}
	}
	return false
}

// expire forgets the addresses of which there has been no sign for long.
func (t *table) expire(now time.Time) {
	for addr, a := range t.addrs {
		lifetime := macLifetime
		if a.mac == "" {
			lifetime = bareLifetime
		}
		if _, leased := t.leases[addr]; !leased && t.neighbours[addr] == "" && now.Sub(a.seen) > lifetime {
			t.remove(addr)
		}
	}
}

// devices returns them in the order of their addresses, IPv4 first.
func (t *table) devices(tableName func(netip.Addr) string) (all []Device) {
	for mac, addrs := range t.byMAC {
		all = append(all, t.device(mac, slices.SortedFunc(slices.Values(addrs), netip.Addr.Compare), tableName))
	}
	for addr, a := range t.addrs {
		if a.mac == "" {
			all = append(all, t.device("", []netip.Addr{addr}, tableName))
		}
	}
	slices.SortFunc(all, func(a, b Device) int { return a.Addrs[0].Compare(b.Addrs[0]) })
	return all
}

func (t *table) device(mac string, addrs []netip.Addr, tableName func(netip.Addr) string) Device {
	var newest leases.Lease
	var fromTable, fromPTR string
	for _, addr := range addrs {
		lease := t.leases[addr]
		isOwn := lease.HostName != "" && (lease.MAC == "" || lease.MAC == mac)
		// The name in an IPv4 lease wins, or it would change with each renewal of the other.
		if isOwn && (newest.HostName == "" || addr.Is4() && lease.Outlasts(newest)) {
			newest = lease
		}
		fromTable, fromPTR = cmp.Or(fromTable, tableName(addr)), cmp.Or(fromPTR, t.addrs[addr].ptrName)
	}
	return Device{MAC: mac, Addrs: addrs, HostName: newest.HostName, Name: cmp.Or(newest.HostName, cleanName(fromTable), fromPTR)}
}
