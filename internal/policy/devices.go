package policy

import (
	"slices"
	"strings"

	"github.com/dnsrelay/dnsrelay/internal/clients/devices"
	"github.com/dnsrelay/dnsrelay/resolver"
	"github.com/dnsrelay/dnsrelay/transport"
)

// TracksDevices reports whether anything goes by devices, or shows them.
func (in Inputs) TracksDevices() bool {
	cfg := in.Config
	return len(cfg.Clients)+len(cfg.Leases) > 0 || !cfg.Admin.IsZero() || cfg.QueryLog != "" || cfg.History > 0 || len(in.Rules.Clients()) > 0
}

// DeviceSettings returns what the devices are to be found by.
func (in Inputs) DeviceSettings() *devices.Settings {
	s := &devices.Settings{Leases: in.Config.Leases, Tables: in.Tables()}
	isDevice := func(key string) bool {
		return key != "" && !strings.HasPrefix(key, idKey) && !strings.HasPrefix(key, entryKey)
	}
	s.Named = slices.DeleteFunc(in.Rules.Clients(), func(key string) bool { return !isDevice(key) })
	withoutNames := in
	withoutNames.Rules.Names = nil
	s.Wait = slices.ContainsFunc(withoutNames.Rules.Clients(), isDevice)
	for _, client := range in.Config.Clients {
		for _, match := range client.Match {
			// Even a subnet may be matched by another address of the device.
			if s.Wait = s.Wait || match.ID == ""; match.MAC != "" {
				s.Named = append(s.Named, match.MAC)
			} else if match.Subnet.IsSingleIP() {
				s.Named = append(s.Named, match.Subnet.Addr().String())
			}
		}
	}
	for _, trie := range in.Tries {
		s.Wait = s.Wait || trie.HasClientRules()
	}
	return s
}

// LocalUpstream returns the route or the private upstreams that an explanation leads to.
// It returns nil for all else, so what is sent to it never reaches the default upstreams as such.
func (in Inputs) LocalUpstream(e resolver.Explanation) transport.Transport {
	switch {
	case e.Domain != nil:
		return in.Upstreams.routes[e.Route]
	case !e.Private:
		return nil
	case in.Config.FollowNetwork:
		return in.Network.Private(in.privateGroup())
	}
	return in.privateGroup()
}

func (in Inputs) privateGroup() transport.Transport {
	return in.Upstreams.group(in.OnlyPrivate(in.Config.Upstreams), in.OnlyPrivate(in.Config.Fallback), viaProxy)
}
