package policy

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/dnsrelay/dnsrelay/internal/clients/devices"
	"github.com/dnsrelay/dnsrelay/internal/config"
)

// The keys of [rules.State] that are neither a MAC nor an address start with these.
const (
	idKey    = "id:"
	entryKey = "client:"
)

// noEntry stands for the index of a client's entry where there is none.
const noEntry = -1

// A Member is something that a rule can be for: a device, a client ID, or an entry of the settings.
type Member struct {
	Key string // as [rules.State] has it
	// Name is that of a device or an ID: the one that a person gave it, or else the one that it came with.
	Name string
	// ClientName is that of its entry in the settings, if it has or is one.
	ClientName string
	MAC        string
	Addrs      []netip.Addr
	// Unfiltered is set if the settings turn blocking off for it.
	Unfiltered bool

	entry    int
	hostName string
}

// IsEntry reports whether m is a whole entry of the settings.
func (m Member) IsEntry() bool { return strings.HasPrefix(m.Key, entryKey) }

// EntryKey returns the key of m's entry in the settings, or "" if it has none.
func (m Member) EntryKey() string {
	if m.ClientName == "" {
		return ""
	}
	return entryKey + m.ClientName
}

// Label returns what to call m.
func (m Member) Label() string {
	if m.IsEntry() {
		return m.ClientName
	}
	return cmp.Or(m.Name, m.Key)
}

// Keys returns all that a rule for m may be stored under, since an address's MAC may be learnt later.
func (m Member) Keys() []string {
	keys := []string{m.Key}
	for _, addr := range m.Addrs {
		if key := addr.String(); key != m.Key {
			keys = append(keys, key)
		}
	}
	return keys
}

// Members returns the devices, then those that only a rule knows of, the IDs, and the entries.
func (in Inputs) Members() []Member { return in.members(newEntryIndex(in.Config.Clients)) }

func (in Inputs) members(entries entryIndex) (all []Member) {
	known := map[string]bool{}
	addDevice := func(d devices.Device) {
		m := Member{Key: d.Key(), MAC: d.MAC, Addrs: d.Addrs, hostName: d.HostName}
		for _, key := range m.Keys() {
			m.Name, known[key] = cmp.Or(m.Name, in.Rules.Names[key]), true
		}
		var first netip.Addr
		if len(d.Addrs) > 0 {
			first = d.Addrs[0]
		}
		m.Name, m.entry = cmp.Or(m.Name, d.Name), entries.find(m, first)
		all = append(all, m)
	}
	for _, d := range in.Devices {
		addDevice(d)
	}
	for _, key := range in.Rules.Clients() {
		if addr, err := netip.ParseAddr(key); known[key] || strings.HasPrefix(key, idKey) || strings.HasPrefix(key, entryKey) {
			continue
		} else if err == nil {
			addDevice(devices.Device{Addrs: []netip.Addr{addr}})
		} else {
			addDevice(devices.Device{MAC: key})
		}
	}
	for i, client := range in.Config.Clients {
		for _, match := range client.Match {
			if key := idKey + match.ID; match.ID != "" {
				all = append(all, Member{Key: key, Name: cmp.Or(in.Rules.Names[key], match.ID), entry: i})
			}
		}
	}
	for i, client := range in.Config.Clients {
		if key := entryKey + client.Name; !known[key] { // entries of one name count as one
			all, known[key] = append(all, Member{Key: key, entry: i}), true
		}
	}
	for i, m := range all {
		if m.entry != noEntry {
			entry := &in.Config.Clients[m.entry]
			all[i].ClientName, all[i].Unfiltered = entry.Name, entry.Unfiltered
		}
	}
	return all
}

// A MemberError says why a text stands for no one member.
type MemberError string

func (e MemberError) Error() string { return string(e) }

// FindMember returns what a person means by an address, a key, or the name of an entry or a
// device. An address or a MAC that has not asked yet is a member too. A name that a device
// chose itself counts last, so that none can pose as another.
func (in Inputs) FindMember(text string) (Member, error) {
	entries := newEntryIndex(in.Config.Clients)
	all := in.members(entries)
	d, isDevice := parseDevice(text)
	tests := []func(Member) bool{
		func(m Member) bool { return strings.EqualFold(m.Key, text) },
		func(m Member) bool { return m.IsEntry() && m.ClientName == text },
		func(m Member) bool {
			return slices.ContainsFunc(m.Keys(), func(key string) bool { return text != "" && in.Rules.Names[key] == text })
		},
		func(m Member) bool { return text != "" && m.Name == text },
	}
	if isDevice {
		tests = []func(Member) bool{func(m Member) bool { return slices.Contains(m.Keys(), d.Key()) }}
	}
	for _, is := range tests {
		if found := slices.DeleteFunc(slices.Clone(all), func(m Member) bool { return !is(m) }); len(found) > 1 {
			return Member{}, MemberError(fmt.Sprintf("%.64q is the name of both %s and %s; give one of those", text, found[0].Key, found[1].Key))
		} else if len(found) == 1 {
			return found[0], nil
		}
	}
	if !isDevice {
		return Member{}, MemberError(fmt.Sprintf("%.64q is not an IP address, a MAC, or the name of a device or of a client in the config file", text))
	}
	in.Devices = []devices.Device{d}
	return in.members(entries)[0], nil
}

// ParseClientAddr reads an address as a person gives it, in brackets or not.
func ParseClientAddr(text string) (_ netip.Addr, ok bool) {
	addr, err := netip.ParseAddr(strings.Trim(text, "[] "))
	return addr, err == nil
}

// parseDevice returns the device that has only the address or the MAC in text.
func parseDevice(text string) (_ devices.Device, ok bool) {
	if addr, ok := ParseClientAddr(text); ok {
		return devices.Device{Addrs: []netip.Addr{addr.Unmap().WithZone("")}}, true
	}
	mac, ok := config.ParseMAC(strings.TrimSpace(text))
	return devices.Device{MAC: mac}, ok
}

// An entryIndex finds the entry of the settings that a device belongs to.
type entryIndex struct {
	byMatch map[config.Match]int
	lengths []int // of the subnets, longest first
}

func newEntryIndex(clients []config.Client) entryIndex {
	x := entryIndex{byMatch: map[config.Match]int{}}
	for i, client := range clients {
		for _, match := range client.Match {
			if x.byMatch[match] = i; match.Subnet.IsValid() {
				x.lengths = append(x.lengths, match.Subnet.Bits())
			}
		}
	}
	slices.SortFunc(x.lengths, func(a, b int) int { return b - a })
	x.lengths = slices.Compact(x.lengths)
	return x
}

// find returns the entry for one address of a device, which may be the zero address. The
// surer match wins: the address itself, the MAC, another address of the device, its host
// name, a subnet of the address, and a subnet of another.
func (x entryIndex) find(m Member, addr netip.Addr) int {
	// Several IPv4 addresses at one MAC are more often machines behind a repeater than one machine.
	others := slices.DeleteFunc(slices.Clone(m.Addrs), func(other netip.Addr) bool { return other == addr || other.Is4() && addr.Is4() })
	exactly := func(addr netip.Addr) config.Match { return config.Match{Subnet: netip.PrefixFrom(addr, addr.BitLen())} }
	candidates := []config.Match{exactly(addr), {MAC: m.MAC}}
	for _, other := range others {
		candidates = append(candidates, exactly(other))
	}
	fullName := strings.ToLower(m.hostName)
	firstLabel, _, _ := strings.Cut(fullName, ".")
	candidates = append(candidates, config.Match{HostName: fullName}, config.Match{HostName: firstLabel})
	for _, addr := range append([]netip.Addr{addr}, others...) {
		for _, length := range x.lengths {
			if subnet, err := addr.Prefix(length); err == nil {
				candidates = append(candidates, config.Match{Subnet: subnet})
			}
		}
	}
	for _, match := range candidates {
		if i, ok := x.byMatch[match]; ok {
			return i
		}
	}
	return noEntry
}
