package doctor

import (
	"regexp"
	"slices"
	"strings"

	"github.com/dnsrelay/dnsrelay/internal/netx/smallfile"
	"github.com/dnsrelay/dnsrelay/internal/system/sysdns"
	"github.com/dnsrelay/dnsrelay/wire"
)

const (
	tablesDropIn = "/etc/systemd/resolved.conf.d/dnsrelay-tables.conf"
	maxTableScan = 1 << 20 // bytes of each table
	maxBypassed  = 20      // names in one finding
)

var dottedName = regexp.MustCompile(`[\w-]+(\.[\w-]+)+`)

// checkBypass finds the names that systemd-resolved sends to a link's servers.
func (e *exam) checkBypass(routing sysdns.Routing) (findings []Finding) {
	for _, rival := range routing.Rivals() {
		findings = append(findings, warnf(e.asRoot(rival.Command), "%s Disconnect it, or take that domain from it.", rival.Problem()))
	}
	if names := e.bypassedNames(routing); len(names) > 0 {
		link, domain := routing.LinkFor(names[0])
		fix := `printf '[Resolve]\nDomains=~` + strings.Join(names, " ~") + `\n' | ` +
			e.asRoot("tee -a "+tablesDropIn) + "; " + e.asRoot("systemctl restart systemd-resolved")
		findings = append(findings, warnf(fix, "The tables have %s, for which systemd-resolved does not ask the relay: it sends the names under a link's domain, "+
			"such as %s of %s, to that link's servers. Give each a routing domain of its own, or rename it.", strings.Join(names, ", "), domain, link))
	}
	return findings
}

// bypassedNames returns the names of the tables that lie under a link's domain. The trie
// cannot list its names, so it is asked for each word of the files that looks like one.
func (e *exam) bypassedNames(routing sysdns.Routing) (names []string) {
	if len(routing) == 0 {
		return nil
	}
	for _, path := range e.Config.Hosts {
		text, _ := smallfile.Head(path, maxTableScan) // the check of the settings reports an error
		for _, word := range dottedName.FindAllString(strings.ToLower(string(text)), -1) {
			link, domain := routing.LinkFor(word)
			if link != "" && word != domain && len(names) < maxBypassed && !slices.Contains(names, word) && e.inTables(word) {
				names = append(names, word)
			}
		}
	}
	return names
}

// inTables also holds for the name that follows the "*." of a wildcard.
func (e *exam) inTables(word string) bool {
	addresses := e.direct().Hosts
	name, err := wire.ParseName(word)
	return err == nil && addresses != nil && len(addresses(name))+len(addresses(unique(name).Name)) > 0
}
