package policy

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/dnsrelay/dnsrelay/hosts"
	"github.com/dnsrelay/dnsrelay/internal/clients/schedule"
	"github.com/dnsrelay/dnsrelay/resolver"
)

// clients returns a client for each device, ID and entry. The devices come first, since of equal matches the first wins.
func (in Inputs) clients(edits map[string]*ruleText) (all []resolver.Client) {
	index := newEntryIndex(in.Config.Clients)
	entries := make([]resolver.Client, len(in.Config.Clients))
	for i := range entries {
		entries[i] = in.entryClient(i, edits)
	}
	base := func(entry int) resolver.Client {
		if entry == noEntry {
			return resolver.Client{}
		}
		return entries[entry]
	}
	for _, m := range in.members(index) {
		if m.IsEntry() {
			continue
		}
		own := in.editsOf(edits, m.Keys())
		asDevice := func(entry int, ids ...string) resolver.Client {
			c := base(entry)
			c.Match, c.IDs, c.Device = nil, ids, resolver.Device{ID: m.Key, Name: m.Name, Addrs: m.Addrs}
			return own.addTo(c)
		}
		if id, ok := strings.CutPrefix(m.Key, idKey); ok {
			all = append(all, asDevice(m.entry, m.Key, id))
			continue
		}
		whole := asDevice(m.entry, m.Key)
		for _, addr := range m.Addrs {
			exactly := netip.PrefixFrom(addr, addr.BitLen())
			if entry := index.find(m, addr); entry == m.entry {
				whole.Match = append(whole.Match, exactly)
			} else {
				apart := asDevice(entry)
				apart.Match = []netip.Prefix{exactly}
				all = append(all, apart)
			}
		}
		all = append(all, whole)
	}
	return append(all, entries...)
}

// entryClient returns the client for entry number i of the settings, at this time.
func (in Inputs) entryClient(i int, edits map[string]*ruleText) resolver.Client {
	entry := in.Config.Clients[i]
	key := entryKey + entry.Name
	c := resolver.Client{
		Name: entry.Name, IDs: []string{key}, Lists: in.Tries[ClientSet(entry)], Unfiltered: entry.Unfiltered,
		Rewrites: safeSearch(entry.SafeSearch, entry.YouTube),
	}
	for _, match := range entry.Match {
		if match.Subnet.IsValid() {
			c.Match = append(c.Match, match.Subnet)
		}
	}
	if upstream := in.Upstreams.clients[i]; upstream != nil {
		c.Upstream, c.UpstreamID = in.withDNS64(upstream, in.defaultID(entry.Upstreams, nil))
	}
	c.Rules = configRules(entry.Block, entry.Allow)
	for i, s := range entry.Schedules {
		if s.Contains(in.Now) {
			c.Rules = joinRules(c.Rules, windowRules("schedule", s.Window, s.Block...))
			c.Lists = join(c.Lists, in.Tries[scheduleSet(entry, i)])
		}
	}
	return in.editsOf(edits, []string{key}).addTo(c)
}

// clientEdits is what people have changed for one member, as far as it is in force.
type clientEdits struct {
	rules  resolver.Rules
	paused bool
}

func (in Inputs) editsOf(byClient map[string]*ruleText, keys []string) (e clientEdits) {
	for _, key := range keys {
		e.rules = joinRules(e.rules, byClient[key].build(sourceRules))
		if bedtime, ok := in.Rules.Bedtimes[key]; ok && bedtime.Contains(in.Now) {
			e.rules = joinRules(e.rules, windowRules("bedtime", bedtime, everyName))
		}
		e.paused = e.paused || in.Rules.Pauses[key].After(in.Now)
	}
	return e
}

func (e clientEdits) addTo(c resolver.Client) resolver.Client {
	c.Rules, c.Paused = joinRules(e.rules, c.Rules), c.Paused || e.paused
	return c
}

// join returns nil for two nils, so that a query pays nothing for rules that are not there.
// If together they pass a limit, the first stays in force.
func join(a, b *hosts.Trie) *hosts.Trie {
	if a == nil || b == nil {
		return cmp.Or(a, b)
	}
	if joined, err := hosts.Join(a, b); err == nil {
		return joined
	}
	return a
}

// NextChange returns when the options change next by the time alone, or the zero time if they never do.
func (in Inputs) NextChange() time.Time {
	var windows []schedule.Window
	for _, client := range in.Config.Clients {
		for _, s := range client.Schedules {
			windows = append(windows, s.Window)
		}
	}
	for _, bedtime := range in.Rules.Bedtimes {
		windows = append(windows, bedtime)
	}
	var changes []time.Time
	if len(windows) > 0 {
		changes = append(changes, schedule.NextChange(windows, in.Now))
	}
	for _, rule := range in.Rules.Rules {
		changes = append(changes, rule.Until)
	}
	for _, end := range in.Rules.Pauses {
		changes = append(changes, end)
	}
	if changes = slices.DeleteFunc(changes, func(t time.Time) bool { return !t.After(in.Now) }); len(changes) == 0 {
		return time.Time{}
	}
	return slices.MinFunc(changes, time.Time.Compare)
}
