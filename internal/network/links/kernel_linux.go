package links

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/jsimonetti/rtnetlink/v2"
	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

var (
	tunnelKinds = []string{"tun", "wireguard", "amneziawg", "ppp", "ovpn", "ovpn-dco", "xfrm", "vti", "vti6"}
	// learnedRoutes are the protocols of routes that the network gave.
	learnedRoutes = []uint8{unix.RTPROT_DHCP, unix.RTPROT_RA}
)

func readInterfaces() (interfaces, error) {
	conn, err := rtnetlink.Dial(nil)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	_ = conn.SetReadDeadline(time.Now().Add(readTimeout))
	links, linkErr := conn.Link.List()
	addrs, addrErr := conn.Address.List()
	routes, routeErr := conn.Route.List()
	if err := errors.Join(linkErr, addrErr, routeErr); err != nil {
		return nil, err
	}

	var all interfaces
	byIndex := make(map[uint32]*iface)
	for _, m := range links {
		if m.Attributes != nil {
			byIndex[m.Index] = newIface(m)
			all = append(all, byIndex[m.Index])
		}
	}
	for _, m := range addrs {
		if i := byIndex[m.Index]; i != nil && m.Attributes != nil {
			addAddress(i, m)
		}
	}
	for _, m := range routes {
		addRoute(byIndex, m)
	}
	return all, nil
}

func newIface(m rtnetlink.LinkMessage) *iface {
	const running = unix.IFF_UP | unix.IFF_LOWER_UP
	a := m.Attributes
	i := &iface{
		index:    int(m.Index),
		name:     a.Name,
		up:       m.Flags&running == running,
		loopback: m.Flags&unix.IFF_LOOPBACK != 0,
		tunnel:   m.Type == unix.ARPHRD_PPP,
	}
	if a.Info != nil {
		i.bridge = a.Info.Kind == "bridge"
		i.tunnel = i.tunnel || slices.Contains(tunnelKinds, a.Info.Kind)
	}
	if a.CarrierChanges != nil { // it shows a loss that was over before this reading
		i.losses = *a.CarrierChanges / 2
	}
	return i
}

func addAddress(i *iface, m rtnetlink.AddressMessage) {
	addr := toAddr(m.Attributes.Local) // where there is a peer, Address is the peer's
	if !addr.IsValid() {
		addr = toAddr(m.Attributes.Address)
	}
	if m.Flags&unix.IFA_F_PERMANENT == 0 {
		i.dynamic = true
	}
	if prefix := netip.PrefixFrom(addr, int(m.PrefixLength)); prefix.IsValid() {
		i.addrs = append(i.addrs, prefix)
	}
}

// addRoute takes the routes of all tables, since VPNs keep theirs in their own.
func addRoute(byIndex map[uint32]*iface, m rtnetlink.RouteMessage) {
	a := m.Attributes
	dst := toAddr(a.Dst)
	switch {
	case m.Type != unix.RTN_UNICAST, m.Flags&unix.RTM_F_CLONED != 0:
		return
	case m.DstLength == 0 && m.Family == unix.AF_INET:
		dst = netip.IPv4Unspecified()
	case m.DstLength == 0 && m.Family == unix.AF_INET6:
		dst = netip.IPv6Unspecified()
	}
	to := netip.PrefixFrom(dst, int(m.DstLength))
	first := rtnetlink.NextHop{Hop: rtnetlink.RTNextHop{IfIndex: a.OutIface}, Gateway: a.Gateway, Via: a.Via}
	for _, hop := range append(a.Multipath, first) {
		i := byIndex[hop.Hop.IfIndex]
		if i == nil || !to.IsValid() {
			continue
		}
		if hop.Via != nil {
			hop.Gateway = hop.Via.Addr
		}
		i.routes = append(i.routes, route{to: to, gateway: toAddr(hop.Gateway), metric: a.Priority})
		i.dynamic = i.dynamic || slices.Contains(learnedRoutes, m.Protocol)
	}
}

// watchInterfaces calls notify when a link, an address or a route changes, until ctx ends.
func watchInterfaces(ctx context.Context, notify func()) error {
	conn, err := netlink.Dial(unix.NETLINK_ROUTE, &netlink.Config{
		Groups: unix.RTMGRP_LINK | unix.RTMGRP_IPV4_IFADDR | unix.RTMGRP_IPV6_IFADDR | unix.RTMGRP_IPV4_ROUTE | unix.RTMGRP_IPV6_ROUTE,
	})
	if err != nil {
		return err
	}
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	go relayEvents(ctx, notify, func() (bool, error) {
		_, err := conn.Receive()
		return true, err
	})
	return nil
}
