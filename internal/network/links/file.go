package links

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"unicode"

	"github.com/dnsrelay/dnsrelay/internal/netx/smallfile"
)

const (
	maxFileSize = 64 << 10
	maxNameSize = 64 // of a link that a comment names
)

// A namedFile is the file that the user gave in place of the system's settings.
type namedFile string

func (f namedFile) paths() []string { return []string{string(f)} }

func (f namedFile) read(context.Context, interfaces) report {
	text, err := smallfile.ReadRegular(string(f), maxFileSize)
	if err != nil {
		return report{problems: []string{fmt.Sprintf("Cannot read the network's servers (%v): check --network-resolv-conf. The file is taken up once it can be read.", err)}}
	}
	return report{offers: parseResolvConf(string(f), string(text))}
}

// parseResolvConf returns one offer under the given name, and a further one for
// each of OpenWrt's "# Interface wan" comments. Where the C library takes only the
// last search line, all count here, since OpenWrt writes one for each domain.
func parseResolvConf(name, text string) []offer {
	offers := []offer{{name: name}}
	for line := range strings.Lines(strings.TrimPrefix(text, "\uFEFF")) {
		if f := strings.Fields(line); len(f) == 3 && f[0] == "#" && f[1] == "Interface" && isLinkName(f[2]) {
			offers = append(offers, offer{name: f[2], iface: f[2], priority: len(offers)})
			continue
		}
		if comment := strings.IndexAny(line, "#;"); comment >= 0 {
			line = line[:comment]
		}
		switch o, fields := &offers[len(offers)-1], strings.Fields(line); {
		case len(fields) < 2:
		case fields[0] == "nameserver":
			o.servers = append(o.servers, parseServers(fields[1:2])...)
		case fields[0] == "search", fields[0] == "domain":
			o.domains = append(o.domains, toDomains(fields[1:], false)...)
		}
	}
	// Domains above the first comment are those of the first link that has servers.
	if n := slices.IndexFunc(offers, func(o offer) bool { return len(o.servers) > 0 }); n > 0 {
		offers[n].domains = append(offers[n].domains, offers[0].domains...)
		return offers[1:]
	}
	return offers
}

func isLinkName(name string) bool {
	return len(name) <= maxNameSize && !strings.ContainsFunc(name, func(r rune) bool { return r > unicode.MaxASCII || !unicode.IsPrint(r) })
}
