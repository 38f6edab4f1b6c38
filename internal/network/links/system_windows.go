package links

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"os"
	"runtime"
	"sync"
	"unsafe"

	"golang.org/x/sys/windows"
	"golang.org/x/sys/windows/registry"
)

func systemSource(context.Context, filter, func()) source { return windowsSystem{readAdapters} }

func readInterfaces() (all interfaces, err error) {
	adapters, err := readAdapters()
	for _, a := range adapters {
		all = append(all, a.iface())
	}
	return all, err
}

func readAdapters() (adapters []adapter, err error) {
	const flags = windows.GAA_FLAG_INCLUDE_GATEWAYS | windows.GAA_FLAG_SKIP_ANYCAST | windows.GAA_FLAG_SKIP_MULTICAST
	size := uint32(16 << 10)
	for range 4 { // the list may grow between two calls
		first := (*windows.IpAdapterAddresses)(unsafe.Pointer(&make([]byte, size)[0]))
		if err = windows.GetAdaptersAddresses(windows.AF_UNSPEC, flags, 0, first, &size); err == nil {
			for a := first; a != nil; a = a.Next {
				adapters = append(adapters, toAdapter(a))
			}
		}
		if !errors.Is(err, windows.ERROR_BUFFER_OVERFLOW) {
			break
		}
	}
	if errors.Is(err, windows.ERROR_NO_DATA) {
		return nil, nil
	}
	return adapters, os.NewSyscallError("GetAdaptersAddresses", err)
}

func toAdapter(w *windows.IpAdapterAddresses) adapter {
	a := adapter{
		index:       int(cmp.Or(w.IfIndex, w.Ipv6IfIndex)),
		name:        windows.UTF16PtrToString(w.FriendlyName),
		description: windows.UTF16PtrToString(w.Description),
		ifType:      w.IfType,
		up:          w.OperStatus == windows.IfOperStatusUp,
		metric:      cmp.Or(w.Ipv4Metric, w.Ipv6Metric),
		suffixes:    []string{windows.UTF16PtrToString(w.DnsSuffix)},
	}
	for u := w.FirstUnicastAddress; u != nil; u = u.Next {
		a.addrs = append(a.addrs, netip.PrefixFrom(toAddr(u.Address.IP()), int(u.OnLinkPrefixLength)))
		a.dynamic = a.dynamic || u.PrefixOrigin == windows.IpPrefixOriginDhcp || u.PrefixOrigin == windows.IpPrefixOriginRouterAdvertisement
	}
	for g := w.FirstGatewayAddress; g != nil; g = g.Next {
		a.gateways = append(a.gateways, toAddr(g.Address.IP()))
	}
	for s := w.FirstDnsServerAddress; s != nil; s = s.Next {
		a.servers = append(a.servers, toAddr(s.Address.IP()))
	}
	for s := w.FirstDnsSuffix; s != nil; s = s.Next {
		a.suffixes = append(a.suffixes, windows.UTF16ToString(s.String[:]))
	}
	return a
}

// onChange signals the event that is its context. There is one for all watchers, as
// a callback is never freed.
var onChange = sync.OnceValue(func() uintptr {
	return windows.NewCallback(func(event *windows.Handle, _ uintptr, _ uint32) uintptr {
		_ = windows.SetEvent(*event)
		return 0
	})
})

// settingsKeys hold the adapters' name servers, whose changes have no other notification.
var settingsKeys = []string{
	`SYSTEM\CurrentControlSet\Services\Tcpip\Parameters\Interfaces`,
	`SYSTEM\CurrentControlSet\Services\Tcpip6\Parameters\Interfaces`,
}

// watchInterfaces calls notify when an adapter, an address, a route or a name server
// changes, until ctx ends.
func watchInterfaces(ctx context.Context, notify func()) error {
	event, err := windows.CreateEvent(nil, 0, 0, nil)
	if err != nil {
		return err
	}
	var pinner runtime.Pinner
	pinner.Pin(&event)
	var subscriptions [3]windows.Handle
	err = errors.Join(
		windows.NotifyIpInterfaceChange(windows.AF_UNSPEC, onChange(), unsafe.Pointer(&event), false, &subscriptions[0]),
		windows.NotifyUnicastIpAddressChange(windows.AF_UNSPEC, onChange(), unsafe.Pointer(&event), false, &subscriptions[1]),
		windows.NotifyRouteChange2(windows.AF_UNSPEC, onChange(), unsafe.Pointer(&event), false, &subscriptions[2]))
	for _, path := range settingsKeys {
		err = errors.Join(err, watchKey(ctx, path, notify))
	}
	go func() {
		relaySignals(ctx, event, notify, func() error { return nil })
		for _, s := range subscriptions {
			if s != 0 {
				_ = windows.CancelMibChangeNotify2(s)
			}
		}
		pinner.Unpin()
		_ = windows.CloseHandle(event)
	}()
	return err
}

func watchKey(ctx context.Context, path string, notify func()) error {
	key, err := registry.OpenKey(registry.LOCAL_MACHINE, path, registry.NOTIFY)
	if errors.Is(err, registry.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	event, err := windows.CreateEvent(nil, 0, 0, nil)
	if err != nil {
		_ = key.Close()
		return err
	}
	go func() {
		const changes = windows.REG_NOTIFY_CHANGE_NAME | windows.REG_NOTIFY_CHANGE_LAST_SET | windows.REG_NOTIFY_THREAD_AGNOSTIC
		relaySignals(ctx, event, notify, func() error {
			return windows.RegNotifyChangeKeyValue(windows.Handle(key), true, changes, event, true)
		})
		_ = key.Close()
		_ = windows.CloseHandle(event)
	}()
	return nil
}

// relaySignals calls arm and waits for the event, over and over until ctx ends.
func relaySignals(ctx context.Context, event windows.Handle, notify func(), arm func() error) {
	woken := make(chan struct{})
	context.AfterFunc(ctx, func() {
		_ = windows.SetEvent(event)
		close(woken)
	})
	relayEvents(ctx, notify, func() (bool, error) {
		if err := arm(); err != nil {
			return false, err
		}
		_, err := windows.WaitForSingleObject(event, windows.INFINITE)
		return true, err
	})
	<-woken // the caller closes the event
}
