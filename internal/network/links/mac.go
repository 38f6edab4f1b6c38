package links

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"
)

const (
	macGlobal  = "State:/Network/Global/IPv4"
	macService = "/Network/Service/"
	// macSettleTime is how long after a change of the interfaces the store is read
	// again, since configd publishes a service's DNS after its addresses.
	macSettleTime = 3 * time.Second
)

// macSystem reads the dynamic store of macOS. There, a service's "State:" keeps what
// DHCP or a VPN gave, also after the relay was set by hand in its "Setup:".
type macSystem struct {
	scutil func(ctx context.Context, commands string) (string, error)
	files  unixFiles

	last       []offer
	attachment string
	changed    time.Time
}

// paths has the file that configd rewrites when the resolver's settings change.
func (m *macSystem) paths() []string {
	return []string{m.files.root + "/var/run/resolv.conf", m.files.root + m.files.undoRecord()}
}

func (m *macSystem) read(ctx context.Context, ifaces interfaces) (r report) {
	if now := ifaces.attachment(ifaces); now != m.attachment {
		m.attachment, m.changed = now, time.Now()
	}
	r.retry = time.Since(m.changed) < macSettleTime
	if offers, err := m.readStore(ctx, ifaces); err != nil {
		r.retry = true
		r.problems = append(r.problems, fmt.Sprintf("Cannot ask scutil for the links (%v): set --network-resolv-conf.", err))
	} else {
		m.last = offers
	}
	r.offers = slices.Clone(m.last)
	// A Mac with a fixed address had its servers only in the settings that were replaced.
	m.files.complete(&r, ifaces, nil, slices.ContainsFunc(r.offers, func(o offer) bool { return !o.vpn }))
	return r
}

func (m *macSystem) readStore(ctx context.Context, ifaces interfaces) (offers []offer, err error) {
	list, err := m.scutil(ctx, "list State:"+macService+"[^/]+/(DNS|IPv4|IPv6)\n")
	if err != nil {
		return nil, err
	}
	services := parseServices(list)
	keys := []string{macGlobal}
	for _, id := range services {
		state := "State:" + macService + id
		keys = append(keys, state+"/DNS", state+"/IPv4", state+"/IPv6", "Setup:"+macService+id+"/DNS")
	}
	text, err := m.scutil(ctx, "show "+strings.Join(keys, "\nshow ")+"\n")
	if err != nil {
		return nil, err
	}
	dicts := parseDictionaries(text)
	if len(dicts) != len(keys) {
		return nil, fmt.Errorf("it showed %d of %d keys", len(dicts), len(keys))
	}
	for n, id := range services {
		dns, ipv4, ipv6, setup := dicts[4*n+1], dicts[4*n+2], dicts[4*n+3], dicts[4*n+4]
		o := offer{name: id, servers: parseServers(dns["ServerAddresses"])}
		if byHand := parseServers(setup["ServerAddresses"]); len(o.servers) == 0 {
			o.servers = byHand
		}
		if names := slices.Concat(dns["InterfaceName"], ipv4["InterfaceName"], ipv6["InterfaceName"]); len(names) > 0 {
			o.name, o.iface = names[0], names[0]
		}
		if i := ifaces.named(o.iface); i != nil {
			o.vpn = ifaces.isVPN(i)
		}
		o.priority = btoi(!slices.Contains(dicts[0]["PrimaryService"], id))
		o.domains = slices.Concat(
			toDomains(slices.Concat(dns["SupplementalMatchDomains"], setup["SearchDomains"]), true),
			toDomains(slices.Concat(dns["DomainName"], dns["SearchDomains"]), false))
		if len(o.servers) > 0 || dns != nil {
			offers = append(offers, o)
		}
	}
	return offers, nil
}

// parseServices returns the identifiers in lines like "subKey [0] = State:/Network/Service/ID/DNS".
func parseServices(list string) (ids []string) {
	for line := range strings.Lines(list) {
		_, rest, _ := strings.Cut(line, " = State:"+macService)
		// An identifier goes back into a command, where it must be one word.
		if id, _, ok := strings.Cut(rest, "/"); ok && isLinkName(id) && !strings.ContainsAny(id, ` "'\`) {
			ids = append(ids, id)
		}
	}
	slices.Sort(ids)
	ids = slices.Compact(ids)
	return ids[:min(len(ids), 4*maxLinks)]
}

// A dictionary has the values and arrays of one key, without what is nested deeper.
type dictionary map[string][]string

// parseDictionaries reads the output of "show" commands. A key that is missing gives nil.
func parseDictionaries(text string) (dicts []dictionary) {
	var depth int
	var array string
	for line := range strings.Lines(text) {
		line = strings.TrimSpace(line)
		key, value, isEntry := strings.Cut(line, " : ")
		switch {
		case depth == 0 && line == "<dictionary> {":
			dicts, depth = append(dicts, dictionary{}), 1
		case depth == 0 && line == "No such key":
			dicts = append(dicts, nil)
		case depth == 0:
		case line == "}":
			depth--
		case value == "<array> {" && depth == 1:
			array, depth = key, 2
		case value == "<array> {", value == "<dictionary> {":
			array, depth = "", depth+1
		case isEntry && depth == 1:
			dicts[len(dicts)-1][key] = []string{value}
		case isEntry && depth == 2 && array != "":
			dicts[len(dicts)-1][array] = append(dicts[len(dicts)-1][array], value)
		}
	}
	return dicts
}
