package links

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
)

// restartTime is how long the links of a service outlast it, so that a VPN's names
// do not go to the public upstreams while it restarts.
const restartTime = 5 * time.Second

// linuxSystem asks the services on the bus, and reads files for what they leave out.
type linuxSystem struct {
	bus   bus
	files unixFiles

	last      busReading
	lostSince time.Time // when a service of last was first missed
}

type busReading struct {
	services []string // those of interest that are running
	offers   []offer
}

func systemSource(ctx context.Context, f filter, notify func()) source {
	return &linuxSystem{
		bus:   bus{lifetime: ctx, address: systemBusAddress(), notify: notify},
		files: unixFiles{goos: "linux", filter: f},
	}
}

func (s *linuxSystem) paths() []string {
	return append(s.files.paths(), s.files.root+resolvedRun, s.bus.socket())
}

func (s *linuxSystem) read(ctx context.Context, ifaces interfaces) (r report) {
	now, err := s.readBus(ctx, ifaces)
	lost := slices.ContainsFunc(s.last.services, func(name string) bool { return !now.has(name) })
	if lost && s.lostSince.IsZero() {
		s.lostSince = time.Now()
	}
	switch {
	case lost && time.Since(s.lostSince) < restartTime:
		r.retry = true
	case err != nil:
		r.retry = true
		r.problems = append(r.problems, fmt.Sprintf("Cannot ask for the links over D-Bus (%v): let the relay's user reach %s, or set --network-resolv-conf.", err, s.bus.socket()))
	default:
		s.last, s.lostSince = now, time.Time{}
	}
	r.offers = slices.Clone(s.last.offers)
	s.files.complete(&r, ifaces, s.last.currentFiles(), s.last.has(networkManagerName) || s.last.has(networkdName))
	return r
}

func (r busReading) has(service string) bool { return slices.Contains(r.services, service) }

// currentFiles returns the merged lists that may add to r. NetworkManager's only
// repeats the bus, and a service that another has replaced leaves a stale one behind.
func (r busReading) currentFiles() []string {
	if len(r.services) == 0 {
		return mergedFiles
	}
	return slices.DeleteFunc(slices.Clone(mergedFiles), func(path string) bool {
		return strings.HasPrefix(path, networkManagerRun) || strings.HasPrefix(path, resolvedRun) && !r.has(resolvedName)
	})
}

func (s *linuxSystem) readBus(ctx context.Context, ifaces interfaces) (r busReading, err error) {
	names, err := s.bus.running(ctx)
	r.services = slices.DeleteFunc(names, func(name string) bool {
		return name != resolvedName && name != networkManagerName && name != networkdName
	})
	var fromNM []offer
	if err == nil && r.has(resolvedName) {
		r.offers, err = readResolved(ctx, &s.bus, ifaces)
	}
	if err == nil && r.has(networkManagerName) {
		fromNM, err = readNetworkManager(ctx, &s.bus, ifaces)
	}
	if err != nil {
		return r, err
	}

	// systemd-resolved also has what was set with resolvectl, so its word counts for
	// a link that both know.
	fromResolved := r.offers
	for _, o := range fromNM {
		if !slices.ContainsFunc(fromResolved, func(other offer) bool { return other.iface == o.iface }) {
			o.domains = slices.Clone(o.domains)
			r.offers = append(r.offers, o)
		}
	}
	for n := range r.offers {
		o := &r.offers[n]
		if n < len(fromResolved) {
			o.priority = priorityOf(o.iface, fromNM)
		}
		i := ifaces.named(o.iface)
		if i == nil || o.vpn || len(o.domains) == 0 {
			continue
		}
		var known origins
		if r.has(networkdName) {
			err = askNetworkd(ctx, &s.bus, i, &known)
		}
		if err := errors.Join(err, askNetworkManager(ctx, &s.bus, i, fromNM, &known)); err != nil {
			return r, err
		}
		for n, d := range o.domains {
			o.domains[n].vouched = known.vouches(d.name, i)
		}
	}
	return r, nil
}

// priorityOf returns NetworkManager's priority for an interface, or its default.
func priorityOf(iface string, fromNM []offer) int {
	const defaultPriority = 100
	if n := slices.IndexFunc(fromNM, func(o offer) bool { return o.iface == iface }); n >= 0 {
		return fromNM[n].priority // they come sorted by it
	}
	return defaultPriority
}

// origins is what the managers of a link say of where its domains came from.
type origins struct {
	byHand           map[string]bool // false: from DHCP or a router advertisement
	routingIsLearned bool            // the manager may make the network's domains routing-only
}

func (o *origins) add(domain string, byHand bool) {
	if o.byHand == nil {
		o.byHand = make(map[string]bool)
	}
	domain = canonical(domain)
	o.byHand[domain] = o.byHand[domain] || byHand
}

// vouches reports whether a domain of i, with "~" if it is routing-only, was set by hand.
func (o *origins) vouches(domain string, i *iface) bool {
	if byHand, known := o.byHand[canonical(domain)]; known {
		return byHand
	}
	return i.isManual() || strings.HasPrefix(domain, "~") && !o.routingIsLearned
}
