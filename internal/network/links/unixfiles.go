package links

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/dnsrelay/dnsrelay/internal/netx/resolvconf"
	"github.com/dnsrelay/dnsrelay/internal/netx/smallfile"
)

// resolvconfDirs hold a file for each interface: Debian's resolvconf uses the first,
// and openresolv one of the others, by its version.
var resolvconfDirs = []string{"/var/run/resolvconf/interface", "/var/run/resolvconf/interfaces", "/var/run/resolvconf/keys"}

// mergedFiles list the servers of all links together. The first that names any counts.
var mergedFiles = append(slices.Clone(resolvconf.BehindStubs), resolvconf.Path)

// unixFiles finds the links in the files of a Unix system.
type unixFiles struct {
	root   string // of the file system; empty but in tests
	goos   string
	filter filter
}

func (u unixFiles) undoRecord() string { return resolvconf.UndoDir(u.goos) + "/" + resolvconf.UndoFile }

func (u unixFiles) paths() (paths []string) {
	for _, path := range slices.Concat(resolvconfDirs, mergedFiles, []string{u.undoRecord()}) {
		paths = append(paths, u.root+path)
	}
	return paths
}

func (u unixFiles) read(_ context.Context, ifaces interfaces) (r report) {
	u.complete(&r, ifaces, mergedFiles, false)
	return r
}

// complete adds the links that r lacks, using the given ones of [mergedFiles]. managed
// says that a program keeps the links' servers current, so that past ones are of no use.
func (u unixFiles) complete(r *report, ifaces interfaces, merged []string, managed bool) {
	known := slices.Clone(r.offers)
	for _, o := range u.readResolvconf(r, ifaces) {
		managed = true
		if o.iface == "" {
			o = without(o, known)
		}
		if o.iface == "" || !slices.ContainsFunc(known, func(k offer) bool { return k.iface == o.iface }) {
			r.offers = append(r.offers, o)
		}
	}
	if slices.ContainsFunc(r.offers, func(o offer) bool { return u.isUplink(o, ifaces) }) {
		return
	}
	for _, path := range merged {
		if u.addRest(r, parseResolvConf(path, string(u.readOptional(r, path, maxFileSize)))...) {
			return
		}
	}
	if replaced, ok := u.readReplaced(r); ok && (!managed || replaced.Method == resolvconf.PlainFileMethod) {
		o := offer{name: u.undoRecord(), domains: toDomains(replaced.Search, false)}
		for _, addr := range replaced.Servers {
			o.servers = append(o.servers, netip.AddrPortFrom(addr, dnsPort))
		}
		u.addRest(r, o)
	}
}

// isUplink reports whether o names a server of the network that leads to the Internet.
func (u unixFiles) isUplink(o offer, ifaces interfaces) bool {
	c := o.locate(ifaces, u.filter)
	return !o.vpn && c.metric != noDefaultRoute
}

// addRest adds what is new in the offers of a merged list, and reports whether there was any.
func (u unixFiles) addRest(r *report, offers ...offer) (added bool) {
	for _, o := range offers {
		if o = without(o, r.offers); slices.ContainsFunc(o.servers, u.filter.accepts) {
			r.offers, added = append(r.offers, o), true
		}
	}
	return added
}

// without returns o less the servers and domains whose links are known.
func without(o offer, known []offer) offer {
	for _, k := range known {
		o.servers = slices.DeleteFunc(o.servers, func(server netip.AddrPort) bool {
			return slices.ContainsFunc(k.servers, func(s netip.AddrPort) bool { return s.Addr().WithZone("") == server.Addr().WithZone("") })
		})
		o.domains = slices.DeleteFunc(o.domains, func(d domain) bool {
			return slices.ContainsFunc(k.domains, func(other domain) bool { return canonical(other.name) == canonical(d.name) })
		})
	}
	return o
}

func (u unixFiles) readResolvconf(r *report, ifaces interfaces) (offers []offer) {
	for _, dir := range resolvconfDirs {
		entries, err := os.ReadDir(u.root + dir)
		r.noteUnreadable(err)
		for _, entry := range entries[:min(len(entries), 4*maxLinks)] {
			key := entry.Name()
			i := keyInterface(key, ifaces)
			if entry.IsDir() || !isLinkName(key) || i != nil && i.loopback { // local forwarders register under "lo"
				continue
			}
			o := parseResolvConf(key, string(u.readOptional(r, dir+"/"+key, maxFileSize)))[0]
			if i != nil {
				o.name, o.iface, o.vpn = i.name, i.name, ifaces.isVPN(i)
				for n := range o.domains {
					o.domains[n].vouched = i.isManual() && !isLearnedKey(key)
				}
			}
			offers = append(offers, o)
		}
	}
	return offers
}

// keyInterface finds the interface in a name such as "eth0.dhcp", "em0:slaac" or wg-quick's "tun.wg0".
func keyInterface(key string, ifaces interfaces) *iface {
	beforeColon, _, _ := strings.Cut(key, ":")
	return cmp.Or(ifaces.named(beforeColon), ifaces.named(strings.TrimSuffix(key, filepath.Ext(key))), ifaces.named(strings.TrimPrefix(key, "tun.")))
}

// isLearnedKey reports whether a client of DHCP or of router advertisements chose the name.
func isLearnedKey(key string) bool {
	return slices.ContainsFunc([]string{"dhc", ".ra", "rdnss", "slaac"}, func(mark string) bool { return strings.Contains(key, mark) })
}

func (u unixFiles) readReplaced(r *report) (resolvconf.Replaced, bool) {
	text := u.readOptional(r, u.undoRecord(), resolvconf.MaxUndoSize)
	if text == nil {
		return resolvconf.Replaced{}, false
	}
	replaced, err := resolvconf.ParseUndoRecord(text)
	if err != nil {
		r.problems = append(r.problems, fmt.Sprintf("Cannot use %s (%v): see \"dnsrelay system-dns status\".", u.undoRecord(), err))
	}
	return replaced, err == nil
}

// readOptional returns nil for a file that is missing or unreadable.
func (u unixFiles) readOptional(r *report, path string, limit int64) []byte {
	text, err := smallfile.ReadRegular(u.root+path, limit)
	r.noteUnreadable(err)
	return text
}

func (r *report) noteUnreadable(err error) {
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		r.problems = append(r.problems, fmt.Sprintf("Cannot read the network's servers (%v): let the relay's user read that, or name another file with --network-resolv-conf.", err))
	}
}
