package links

import (
	"cmp"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strconv"
	"strings"
)

// An iface is a network interface, as the kernel sees it.
type iface struct {
	index    int
	name     string
	up       bool // and it has a carrier
	loopback bool
	bridge   bool
	tunnel   bool           // of a kind that VPNs use; see [interfaces.isVPN]
	dynamic  bool           // an address or a route came by DHCP or router advertisement
	losses   uint32         // of the carrier, where the system counts them
	addrs    []netip.Prefix // the machine's, each with the length of its subnet
	routes   []route
}

type route struct {
	to      netip.Prefix
	gateway netip.Addr // or zero
	metric  uint32
}

// isDefault also holds for the two halves with which a VPN overrides a default route.
func (r route) isDefault() bool { return r.to.Bits() <= 1 }

// noDefaultRoute ranks after every metric.
const noDefaultRoute = math.MaxUint32 + 1

// defaultMetric returns the lowest metric of a default route.
func (i *iface) defaultMetric() int64 {
	metric := int64(noDefaultRoute)
	for _, r := range i.routes {
		if r.isDefault() {
			metric = min(metric, int64(r.metric))
		}
	}
	return metric
}

func (i *iface) hasDefaultRoute() bool { return i.defaultMetric() != noDefaultRoute }

// isManual reports whether someone set the interface up by hand, beside the way to
// the Internet. An address alone cannot show that, as a lease may last for ever.
func (i *iface) isManual() bool {
	return !i.dynamic && !i.hasDefaultRoute() && len(i.subnets()) > 0
}

// subnets leaves out those that every interface has.
func (i *iface) subnets() (subnets []netip.Prefix) {
	for _, addr := range i.addrs {
		if addr.Addr().IsGlobalUnicast() {
			subnets = append(subnets, addr.Masked())
		}
	}
	slices.SortFunc(subnets, netip.Prefix.Compare)
	return slices.Compact(subnets)
}

// attachment sums up what a move changes. IPv6 addresses count by their subnet,
// since temporary ones come and go, and metrics not at all, since NetworkManager
// raises them while its connectivity check fails.
func (i *iface) attachment() string {
	var facts []string
	for _, addr := range i.addrs {
		if !addr.Addr().IsGlobalUnicast() {
			continue
		}
		if addr.Addr().Is6() {
			addr = netip.PrefixFrom(addr.Addr(), min(addr.Bits(), 64)).Masked()
		}
		facts = append(facts, addr.String())
	}
	for _, r := range i.routes {
		if r.isDefault() {
			facts = append(facts, "via "+cmp.Or(r.gateway, r.to.Addr()).String())
		}
	}
	slices.Sort(facts)
	return fmt.Sprintf("%s #%d: %s", i.name, i.losses, strings.Join(slices.Compact(facts), ", "))
}

type interfaces []*iface

func (all interfaces) find(match func(*iface) bool) *iface {
	if n := slices.IndexFunc(all, match); n >= 0 {
		return all[n]
	}
	return nil
}

func (all interfaces) named(name string) *iface {
	return all.find(func(i *iface) bool { return i.name == name })
}

func (all interfaces) numbered(index int) *iface {
	return all.find(func(i *iface) bool { return i.index == index })
}

// isVPN reports whether i is a tunnel over another network. One that is the
// machine's only way out, such as PPPoE or a modem, is the network itself.
func (all interfaces) isVPN(i *iface) bool {
	carries := func(other *iface) bool {
		return other != i && slices.ContainsFunc(other.routes, func(r route) bool { return r.isDefault() || r.gateway.IsValid() })
	}
	return i.tunnel && (!i.hasDefaultRoute() || slices.ContainsFunc(all, carries))
}

// reaching returns the interface that leads to addr, or nil. That may be one that
// is down, if addr is in its subnet.
func (all interfaces) reaching(addr netip.Addr) *iface {
	if zone := addr.Zone(); zone != "" {
		index, _ := strconv.Atoi(zone)
		return cmp.Or(all.named(zone), all.numbered(index))
	}
	var best *iface
	var bestRank []int64
	consider := func(i *iface, r route) {
		rank := []int64{int64(r.to.Bits()), int64(btoi(i.up)), -int64(r.metric)}
		if r.to.Contains(addr) && (best == nil || slices.Compare(rank, bestRank) > 0) {
			best, bestRank = i, rank
		}
	}
	for _, i := range all {
		for _, subnet := range i.addrs {
			// Every link has the link-local subnet, so take the way to the Internet.
			consider(i, route{to: subnet, metric: uint32(min(i.defaultMetric(), math.MaxUint32))})
		}
		for _, r := range i.routes {
			if !r.to.Addr().IsLinkLocalUnicast() {
				consider(i, r)
			}
		}
	}
	return best
}

// attachment sums up the interfaces that have a default route or are in serving,
// which leaves out those of containers and split tunnels. A machine that has
// neither is known by its addresses.
func (all interfaces) attachment(serving interfaces) string {
	sum := func(counts func(*iface) bool) string {
		var parts []string
		for _, i := range all {
			if i.up && counts(i) {
				parts = append(parts, i.attachment())
			}
		}
		slices.Sort(parts)
		return strings.Join(parts, "; ")
	}
	return cmp.Or(
		sum(func(i *iface) bool { return i.hasDefaultRoute() || slices.Contains(serving, i) && len(i.subnets()) > 0 }),
		sum(func(i *iface) bool { return !i.bridge && !i.tunnel && len(i.subnets()) > 0 }))
}

func btoi(b bool) int {
	if b {
		return 1
	}
	return 0
}

// toAddr returns the zero address for a slice that holds none.
func toAddr(ip []byte) netip.Addr {
	addr, _ := netip.AddrFromSlice(ip)
	return addr.Unmap()
}
