package devices

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jsimonetti/rtnetlink/v2"
	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"

	"github.com/dnsrelay/dnsrelay/internal/clients/leases"
)

const (
	dumpTimeout = 2 * time.Second
	// rereadPause is the least time between two readings of a whole table.
	rereadPause = 100 * time.Millisecond
	discardPort = 9
)

// kernelNeighbours follows the table over rtnetlink, which takes no privilege.
type kernelNeighbours struct {
	links   atomic.Pointer[links]
	changes chan neighbourUpdate
}

// links says which addresses are reached without a router, on an interface with MACs.
type links struct {
	subnets []subnet
	own     map[netip.Addr]bool // with the broadcast addresses
}

type subnet struct {
	prefix netip.Prefix
	link   uint32
}

func openNeighbours(ctx context.Context, running *sync.WaitGroup) (neighbours, error) {
	k := &kernelNeighbours{changes: make(chan neighbourUpdate, 1)}
	// Subscribing comes before reading, so that no change falls between the two.
	entries, err := subscribe(unix.RTMGRP_NEIGH)
	if err != nil {
		return nil, err
	}
	routes, err := subscribe(unix.RTMGRP_IPV4_ROUTE | unix.RTMGRP_IPV6_ROUTE | unix.RTMGRP_LINK)
	if err != nil {
		entries.Close()
		return nil, err
	}
	closeBoth := func() { entries.Close(); routes.Close() }
	if err := errors.Join(k.readLinks(), k.readTable(ctx)); err != nil {
		closeBoth()
		return nil, err
	}
	running.Go(func() { <-ctx.Done(); closeBoth() })
	running.Go(func() { k.followTable(ctx, entries) })
	stale := make(chan struct{}, 1)
	running.Go(func() { noteChanges(ctx, routes, stale) })
	running.Go(func() { k.followLinks(ctx, stale) })
	return k, nil
}

func subscribe(groups uint32) (*netlink.Conn, error) {
	return netlink.Dial(unix.NETLINK_ROUTE, &netlink.Config{Groups: groups})
}

func (k *kernelNeighbours) updates() <-chan neighbourUpdate { return k.changes }

func (k *kernelNeighbours) onLink(addr netip.Addr) bool {
	l := k.links.Load()
	return slices.ContainsFunc(l.subnets, func(s subnet) bool { return s.prefix.Contains(addr) }) && !l.own[addr]
}

// solicit sends an empty datagram to the discard port, since to ask the kernel outright takes
// CAP_NET_ADMIN. A link-local address may be on any link.
func (k *kernelNeighbours) solicit(addr netip.Addr) {
	needsZone := addr.Is6() && addr.IsLinkLocalUnicast()
	for _, s := range k.links.Load().subnets {
		if !s.prefix.Contains(addr) {
			continue
		}
		to := addr
		if needsZone {
			to = addr.WithZone(strconv.Itoa(int(s.link)))
		}
		if conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(netip.AddrPortFrom(to, discardPort))); err == nil {
			_, _ = conn.Write(nil) // a failure shows as no MAC
			conn.Close()
		}
		if !needsZone {
			return
		}
	}
}

// followTable reads the whole table again when it has missed changes, as in a flood.
func (k *kernelNeighbours) followTable(ctx context.Context, conn *netlink.Conn) {
	for {
		messages, err := conn.Receive()
		if err != nil {
			if !pause(ctx) {
				return
			}
			_ = k.readTable(ctx) // later changes mend what a failure leaves stale
			continue
		}
		var update neighbourUpdate
		for _, message := range messages {
			var m rtnetlink.NeighMessage
			if m.UnmarshalBinary(message.Data) == nil {
				update.add(m, message.Header.Type == unix.RTM_DELNEIGH)
			}
		}
		k.send(ctx, update)
	}
}

func (k *kernelNeighbours) send(ctx context.Context, update neighbourUpdate) {
	select {
	case k.changes <- update:
	case <-ctx.Done():
	}
}

func (u *neighbourUpdate) add(m rtnetlink.NeighMessage, deleted bool) {
	const resolved = unix.NUD_REACHABLE | unix.NUD_STALE | unix.NUD_DELAY | unix.NUD_PROBE | unix.NUD_PERMANENT
	if m.Attributes == nil || m.Family != unix.AF_INET && m.Family != unix.AF_INET6 {
		return
	}
	addr, ok := netip.AddrFromSlice(m.Attributes.Address)
	n := neighbour{addr: addr}
	if !deleted && m.State&resolved != 0 {
		n.mac = leases.FormatMAC(m.Attributes.LLAddress)
	}
	if ok {
		u.entries = append(u.entries, n)
	}
}

func (k *kernelNeighbours) readTable(ctx context.Context) error {
	conn, err := dialKernel()
	if err != nil {
		return err
	}
	defer conn.Close()
	all, err := conn.Neigh.List()
	if err != nil {
		return err
	}
	update := neighbourUpdate{whole: true}
	for _, m := range all {
		update.add(m, false)
	}
	// An address that has failed on one link may be there on another.
	update.entries = slices.DeleteFunc(update.entries, func(n neighbour) bool { return n.mac == "" })
	k.send(ctx, update)
	return nil
}

func noteChanges(ctx context.Context, conn *netlink.Conn, stale chan<- struct{}) {
	for {
		if _, err := conn.Receive(); err != nil && !pause(ctx) {
			return
		}
		select {
		case stale <- struct{}{}:
		default:
		}
	}
}

func (k *kernelNeighbours) followLinks(ctx context.Context, stale <-chan struct{}) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-stale:
			_ = k.readLinks() // the old ones stay until the next change
			pause(ctx)
		}
	}
}

// readLinks goes by routes, since an address from DHCPv6 does not tell its subnet.
func (k *kernelNeighbours) readLinks() error {
	conn, err := dialKernel()
	if err != nil {
		return err
	}
	defer conn.Close()
	interfaces, linkErr := conn.Link.List()
	routes, routeErr := conn.Route.List()
	if err := errors.Join(linkErr, routeErr); err != nil {
		return err
	}
	hasMACs := map[uint32]bool{}
	for _, m := range interfaces {
		hasMACs[m.Index] = m.Type == unix.ARPHRD_ETHER && m.Flags&unix.IFF_NOARP == 0
	}
	l := &links{own: map[netip.Addr]bool{}}
	for _, m := range routes {
		a := m.Attributes
		dst, ok := netip.AddrFromSlice(a.Dst)
		switch {
		case !ok:
		case m.Type == unix.RTN_LOCAL, m.Type == unix.RTN_BROADCAST, m.Type == unix.RTN_ANYCAST:
			l.own[dst] = true
		case m.Type == unix.RTN_UNICAST && hasMACs[a.OutIface] && a.Gateway == nil && a.Via == nil && !dst.IsMulticast():
			l.subnets = append(l.subnets, subnet{netip.PrefixFrom(dst, int(m.DstLength)), a.OutIface})
		}
	}
	k.links.Store(l)
	return nil
}

func dialKernel() (*rtnetlink.Conn, error) {
	conn, err := rtnetlink.Dial(nil)
	if err == nil {
		_ = conn.SetReadDeadline(time.Now().Add(dumpTimeout))
	}
	return conn, err
}

// pause reports false if ctx ends first.
func pause(ctx context.Context) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(rereadPause):
		return true
	}
}
